package protocol

import (
	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Receive takes an authenticated packet.
func (n *Node) Receive(now Instant, from Hop, multicast bool, p *wire.Packet) {
	n.Now = now
	if p.From.ID == n.config.Self.ID {
		n.receiveOwn(from, multicast, p)
		return
	}
	l := n.table.LinkTo(p.From, from)
	if l == nil || !l.Accept(multicast, p.Counter) {
		return
	}
	for _, a := range l.AcceptAnnouncements(p) {
		n.noticeMove(l, a)
		l.Record(now, a)
		if t := n.tree(a.Tree); t != nil && l.Up() {
			t.subtree.CompareLease(l)
			t.HearRequest(l, p.Probe != nil)
		}
	}
	switch {
	case p.Goodbye:
		n.table.HearGoodbye(l, p)
	case l.Left() || n.stopping != never && !l.Up():
	case !multicast:
		n.receiveUnicast(l, p)
	case p.Hello != nil:
		l.HearHello(p.Hello)
	}
}

// receiveOwn takes an echo, or a packet from another agent with this one's key.
func (n *Node) receiveOwn(from Hop, multicast bool, p *wire.Packet) {
	if p.From.Boot != n.config.Self.Boot {
		n.twinHeard = n.Now
		return
	}
	family := neighbour.IPv6
	if from.Address.Is4() {
		family = neighbour.IPv4
	}
	for _, l := range n.table.Links {
		if !multicast && p.Answer != nil && l.Tag == p.Answer.Via {
			l.HearEcho(family, p.Answer.Sent)
		}
	}
}

func (n *Node) receiveUnicast(l *link, p *wire.Packet) {
	if p.Answer != nil {
		n.table.HearAnswer(l, p.Answer, n.established)
	}
	if p.Probe != nil {
		n.receiveProbe(l, p.Probe)
	}
	if !l.Up() {
		if p.Probe == nil {
			l.Challenge(min(n.dueTo(l), neighbour.Repair)) // the neighbour has a use for the link
		}
		return
	}
	if p.Shortcuts != nil {
		n.shortcuts.Receive(l, p.Shortcuts)
	}
	for _, join := range p.Joins {
		if t := n.tree(join.Tree); t != nil {
			t.subtree.ReceiveJoin(l, join, t.Repairing())
			n.tellNewChild(t, l, join)
		}
	}
	for _, receipt := range p.Receipts {
		if t := n.tree(receipt.Tree); t != nil {
			t.subtree.ReceiveReceipt(l, receipt)
		}
	}
	if t := n.tree(wire.Backbone); t != nil {
		if p.SegmentRequest != nil {
			t.subtree.ReceiveSegmentRequest(l, p.SegmentRequest)
		}
		if p.SegmentReply != nil {
			t.subtree.ReceiveSegmentReply(l, p.SegmentReply)
		}
	}
}

func (n *Node) established(l *link) {
	for _, t := range n.trees {
		t.subtree.CompareLease(l)
	}
}

// dueTo is the worth of an answer to a neighbour. One that pesters over a faint link must not hold up a repair.
func (n *Node) dueTo(l *link) neighbour.Worth {
	if n.related(l) || l.Sound() || !l.Known() || l.Active() {
		return neighbour.Vital
	}
	for _, t := range n.routing() {
		if a := &l.Announced[t.kind]; t.Shown().Attached && (!a.Attached || n.table.NamesUs(l, t.kind) || t.kind == wire.Backbone && a.Root != t.Shown().Root) {
			return neighbour.Vital
		}
	}
	return neighbour.Spare
}

func (n *Node) receiveProbe(l *link, probe *wire.Probe) {
	worth := n.dueTo(l)
	if probe.Size > 0 {
		// A trial that goes unanswered would be repeated, and then find a fault.
		n.table.Send(l, &wire.Packet{Answer: &wire.Answer{Sent: probe.Sent, Padded: true}, Size: int(probe.Size)}, worth)
		return
	}
	answer := l.Compose(worth)
	if answer.Answer = (&wire.Answer{Sent: probe.Sent}); probe.Unidentified {
		answer.Answer.From = wire.TagInterface(l.Medium.Name)
	}
	// Whoever probes has missed something, unless it only brings up a spare link. Fast probes are routine.
	if l.Up() && !probe.Fast || !l.Up() && (!l.Sound() || !l.Announced[wire.Backbone].Attached) {
		answer.Announcements = n.table.Announcements()
	}
	if !l.Up() && !l.Dismissed() {
		answer.Probe = &wire.Probe{Sent: n.Now} // a challenge that costs no frame
	}
	l.HearProbe(probe)
}

// noticeMove checks a parent at once when a sibling leaves it, for it may be dead.
func (n *Node) noticeMove(l *link, next wire.Announcement) {
	t, was := n.tree(next.Tree), l.Announced[next.Tree].Parent
	if !l.Up() || t == nil || t.Parent() == nil || was != adjacency.NodeTag(t.Parent().Peer.ID) || next.Parent == was {
		return
	}
	if watched := n.carriesOnward(t.Parent(), true) && t.Parent().Watched(); !watched && !t.Parent().Medium.Troubled() {
		t.Parent().Check(!next.Attached)
	}
}
