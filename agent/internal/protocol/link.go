package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// linkMemory is how long a silent link is remembered, and with it the counters that expose replays.
	linkMemory = 10 * time.Minute

	// letGo is the longest that a child can keep a parent that has stopped.
	letGo      = flightTime + neighbour.ParentSilence + kernelLag
	flightTime = 200 * time.Millisecond
	kernelLag  = 300 * time.Millisecond
)

// link is a neighbour's part in the trees. Until it is up, nothing that it says is acted on, for it may be a replay.
type link struct {
	*neighbour.Link

	// left means that the neighbour said goodbye.
	left bool
	// replaced means that another run has answered at its address. A late answer can mislead, so any news undoes it.
	replaced bool

	// dismissed means that this agent is stopping, and has sent nothing but goodbyes since dismissedAt.
	dismissed              bool
	dismissedAt, goodbyeAt Instant

	// id is provisional until identified: until the neighbour has named its interface, which a released agent never does.
	id         wire.LinkID
	identified bool

	// The highest counters seen. A radio may hold multicasts back, so each kind has its own (RFC 9467).
	multicast, unicast, announcedAt uint64

	announced [wire.Trees]wire.Announcement
	// rootAt is when it last announced another root of the backbone.
	rootAt Instant

	ways    waysTalk
	asChild [wire.Trees]childhood
	epochs  [wire.Trees]epochTalk

	// draft goes to the neighbour at the end of the step, if the budget has room for its worth.
	draft *wire.Packet
	worth neighbour.Worth
}

// mayStillSend allows for a link that has failed only at this end.
func (n *Node) mayStillSend(l *link) bool {
	return l.Up() || !l.left && !l.replaced && !n.Due(l.DownAt()+letGo)
}

// Receive takes an authenticated packet.
func (n *Node) Receive(now Instant, from Hop, multicast bool, p *wire.Packet) {
	n.Now = now
	if p.From.ID == n.config.Self.ID {
		n.receiveOwn(from, multicast, p)
		return
	}
	l := n.linkFor(from, p)
	if l == nil || !l.fresh(multicast, p.Counter) {
		return
	}
	l.Hear(!multicast)
	l.replaced = false
	if p.Counter > l.announcedAt && len(p.Announcements) > 0 {
		l.announcedAt = p.Counter
		for _, a := range p.Announcements {
			n.noticeMove(l, a)
			if a.Tree == wire.Backbone && a.Root != l.announced[a.Tree].Root {
				l.rootAt = now
			}
			l.announced[a.Tree] = a
			if t := n.tree(a.Tree); t != nil && l.Up() {
				t.compareLease(l)
				t.hearRequest(l, p.Probe != nil)
			}
		}
	}
	switch {
	case p.Goodbye || l.left || n.stopping != never && !l.Up():
		n.receiveGoodbye(l, p)
	case !multicast:
		n.receiveUnicast(l, p)
	case p.Hello != nil:
		l.HearHello(p.Hello)
	}
}

func (l *link) fresh(multicast bool, counter uint64) bool {
	highest := &l.unicast
	if multicast {
		highest = &l.multicast
	}
	if counter <= *highest {
		return false
	}
	*highest = counter
	return true
}

func (n *Node) receiveOwn(from Hop, multicast bool, p *wire.Packet) {
	switch {
	case p.From.Boot != n.config.Self.Boot:
		n.twinHeard = n.Now
	case !multicast && p.Answer != nil:
		n.receiveEcho(familyOf(from.Address), p.Answer)
	}
}

func (n *Node) receiveUnicast(l *link, p *wire.Packet) {
	if p.Answer != nil && p.Answer.From != 0 {
		l.id, l.identified = n.identify(l, p.Answer.From), true
	}
	if p.Answer != nil && l.HearAnswer(p.Answer) {
		n.established(l)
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
		n.receiveWays(l, p.Shortcuts)
	}
	for _, join := range p.Joins {
		if t := n.tree(join.Tree); t != nil {
			t.receiveJoin(l, join)
		}
	}
	for _, receipt := range p.Receipts {
		if t := n.tree(receipt.Tree); t != nil {
			t.receiveReceipt(l, receipt)
		}
	}
}

// linkFor finds or makes the link that a packet came over, or returns nil if there may be none.
func (n *Node) linkFor(from Hop, p *wire.Packet) *link {
	for _, l := range n.links {
		if l.Peer == p.From && l.Hop == from {
			return l
		}
	}
	m := n.medium(from.Interface)
	if m == nil || slices.Contains(n.plan.Revoked, p.From.ID) || !n.makeRoom() {
		return nil
	}
	l := &link{Link: m.Add(p.From, from)}
	l.id = n.identify(l, wire.TagInterface(from.Address.String()))
	if i := slices.IndexFunc(n.parked, func(old *link) bool { return old.Peer == l.Peer && old.Hop == l.Hop }); i >= 0 {
		old := n.parked[i]
		l.Resume(old.Link)
		l.ways, l.asChild = old.ways, old.asChild
		*old, l = *l, old // trees and shortcuts may still name it
		n.parked = slices.Delete(n.parked, i, i+1)
	}
	n.links = append(n.links, l)
	return l
}

func (n *Node) identify(l *link, far wire.InterfaceTag) wire.LinkID {
	return wire.IdentifyLink(wire.LinkEnd{Node: n.config.Self.ID, Interface: wire.TagInterface(l.Medium.Name)}, wire.LinkEnd{Node: l.Peer.ID, Interface: far})
}

// makeRoom never gives up a working link for an unproven one.
func (n *Node) makeRoom() bool {
	if len(n.links) < wire.MaxLinks {
		return true
	}
	var stalest *link
	for _, l := range n.links {
		if !l.Up() && (stalest == nil || l.HeardAt() < stalest.HeardAt()) {
			stalest = l
		}
	}
	n.forget(func(l *link) bool { return l == stalest })
	return stalest != nil
}

func (n *Node) forget(gone func(*link) bool) {
	n.links = slices.DeleteFunc(n.links, func(l *link) bool {
		if !gone(l) {
			return false
		}
		if l.mayTrustUs(n.Now) {
			n.unnoticedUntil = n.Now + letGo
		}
		n.fail(l)
		l.Medium.Remove(l.Link)
		n.parked = append(n.parked[max(0, len(n.parked)+1-wire.MaxLinks):], l)
		return true
	})
}

// established follows a link's coming up. An earlier run of the same agent at that address is over.
func (n *Node) established(l *link) {
	for _, t := range n.trees {
		t.compareLease(l)
	}
	for _, old := range n.links {
		if old != l && old.Hop == l.Hop && old.Peer.ID == l.Peer.ID {
			n.fail(old)
			old.replaced = true
		}
	}
}

// fail takes a link down, and with it all that the trees had on it.
func (n *Node) fail(l *link) {
	if !l.Up() {
		return
	}
	l.Fail()
	for _, t := range n.trees {
		t.linkFailed(l)
	}
}
