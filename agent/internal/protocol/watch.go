package protocol

import (
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// This file tells each link what it is to the trees, and acts on what the link then asks for or finds.

// vxlanOverhead wraps each frame in bridge mode.
const vxlanOverhead = 70

func (n *Node) judgeLinks() {
	for _, l := range n.links {
		othersHeardAt := never
		if l.Overdue() {
			othersHeardAt = n.othersHeardAt(l)
		}
		if l.Judge(othersHeardAt) {
			n.fail(l)
		}
	}
}

// othersHeardAt is when a link other than this one last showed life. With no other link up, none is waited for.
func (n *Node) othersHeardAt(l *link) (at Instant) {
	alone := true
	for _, other := range n.links {
		if other != l {
			at, alone = max(at, other.HeardAt(), other.ServedAt()), alone && !other.Up()
		}
	}
	if alone {
		return never
	}
	return at
}

// watch sends the probes and trials that are due on a link.
func (n *Node) watch(l *link) {
	if l.left || l.dismissed || l.replaced {
		return
	}
	var role neighbour.Role
	along := wire.Backbone
	if l.Up() {
		role.Parent, role.Child = n.relation(l)
		role.Onward = n.carriesOnward(l, role.Parent)
		along, role.Returns[neighbour.IPv6] = n.routesBack(l)
		role.Returns[neighbour.IPv4] = role.Returns[neighbour.IPv6] && n.hasIPv4
	}
	if n.config.Mode == wire.ModeBridge {
		role.Tunnel = vxlanOverhead
	}
	orders := l.Watch(role)
	if orders.Probe {
		p := l.compose(orders.Worth)
		if p.Probe = (&wire.Probe{Sent: n.Now}); orders.News || !l.Up() && orders.Worth == neighbour.Repair {
			p.Announcements = n.announcements()
		}
		n.flush(l) // before another link takes its room in the budget
	}
	if orders.Large > 0 {
		n.sendTo(l, &wire.Packet{Probe: &wire.Probe{Sent: n.Now, Size: uint16(orders.Large)}, Size: orders.Large}, orders.Worth)
	}
	for family := range neighbour.Families {
		if orders.Echo[family] && (family == neighbour.IPv6 || n.hasIPv4) {
			n.echo(l, Echo{family, along}, orders.Worth)
		}
	}
}

func (n *Node) related(l *link) bool {
	parent, child := n.relation(l)
	return parent || child
}

// relation says whether the neighbour is a parent, and a child, in any tree.
func (n *Node) relation(l *link) (parent, child bool) {
	for _, t := range n.trees {
		parent = parent || t.parent == l
		child = child || t.subtree.leaseOf(l) != nil
	}
	return parent, child
}

// carriesOnward reports whether this node relies on the link for the traffic that is on it.
func (n *Node) carriesOnward(l *link, parent bool) bool {
	if forest := n.tree(wire.Forest); forest == nil || forest.parent == l {
		return parent && l.Active()
	}
	return (parent || len(l.ways.ours.Uses) > 0) && l.Up() && n.Now < l.LocalUntil()
}

// dueTo is the worth of an answer to a neighbour. One that pesters over a faint link must not hold up a repair.
func (n *Node) dueTo(l *link) neighbour.Worth {
	if n.related(l) || l.Sound() || !l.Known() || l.Active() {
		return neighbour.Vital
	}
	for _, t := range n.trees {
		if a := &l.announced[t.kind]; t.shown.Attached && (!a.Attached || a.Parent == nodeTag(n.config.Self.ID) || t.kind == wire.Backbone && a.Root != t.shown.Root) {
			return neighbour.Vital
		}
	}
	return neighbour.Spare
}

func (n *Node) receiveProbe(l *link, probe *wire.Probe) {
	worth := n.dueTo(l)
	if probe.Size > 0 {
		// A trial that goes unanswered would be repeated, and then find a fault.
		n.sendTo(l, &wire.Packet{Answer: &wire.Answer{Sent: probe.Sent, Padded: true}, Size: int(probe.Size)}, worth)
		return
	}
	answer := l.compose(worth)
	if answer.Answer = (&wire.Answer{Sent: probe.Sent}); probe.Unidentified {
		answer.Answer.From = wire.TagInterface(l.Medium.Name)
	}
	// Whoever probes has missed something, unless it only brings up a spare link. Fast probes are routine.
	if l.Up() && !probe.Fast || !l.Up() && (!l.Sound() || !l.announced[wire.Backbone].Attached) {
		answer.Announcements = n.announcements()
	}
	if !l.Up() && !l.dismissed {
		answer.Probe = &wire.Probe{Sent: n.Now} // a challenge that costs no frame
	}
	l.HearProbe(probe)
}

// noticeMove checks a parent at once when a sibling leaves it, for it may be dead.
func (n *Node) noticeMove(l *link, next wire.Announcement) {
	t, was := n.tree(next.Tree), l.announced[next.Tree].Parent
	if !l.Up() || t == nil || t.parent == nil || was != nodeTag(t.parent.Peer.ID) || next.Parent == was {
		return
	}
	if watched := n.carriesOnward(t.parent, true) && t.parent.Watched(); !watched && !t.parent.Medium.Troubled() {
		t.parent.Check(!next.Attached)
	}
}
