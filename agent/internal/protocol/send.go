package protocol

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Every datagram leaves by this file, and draws on its interface's budget. One that finds
// no room counts as lost, so whoever would rather wait asks the budget first.

// Datagram is a packet to send.
type Datagram struct {
	Packet *wire.Packet
	// Hop is the neighbour, or the interface and [wire.Group].
	Hop Hop
	// To is zero for a multicast.
	To wire.Peer
	// Reachable says that the neighbour answers, or has just asked, so the kernel need not check.
	Reachable bool
	// Echo, if set, sends the packet to this node's own address by way of Hop.
	Echo *Echo
}

// compose returns the datagram that will go to the neighbour at the end of this step.
func (l *link) compose(worth neighbour.Worth) *wire.Packet {
	if l.draft == nil {
		l.draft, l.worth = &wire.Packet{}, worth
	}
	l.worth = max(l.worth, worth)
	return l.draft
}

// flush sends all that has been gathered for a neighbour as one datagram.
func (n *Node) flush(l *link) {
	if l.draft != nil {
		n.sendTo(l, l.draft, l.worth)
		l.draft = nil
	}
}

func (n *Node) sendTo(l *link, p *wire.Packet, worth neighbour.Worth) {
	if p.Probe != nil {
		p.Probe.Unidentified = !l.identified
	}
	if size := n.stamp(p); p.Answer != nil && !p.Answer.Padded && l.Exacting() || l.Spend(size, worth) {
		n.outbox = append(n.outbox, Datagram{Packet: p, Hop: l.Hop, To: l.Peer, Reachable: l.Up() || p.Answer != nil})
	}
}

// stamp completes a packet, and returns its size.
func (n *Node) stamp(p *wire.Packet) int {
	n.counter++
	p.From, p.Counter = n.config.Self, n.counter
	n.encoded = wire.Encode(n.encoded, p)
	return wire.SealedSize(n.encoded)
}

// SpendOnKeyRequest reports whether a datagram that the node did not make may be sent, and if so charges for it.
func (n *Node) SpendOnKeyRequest(now Instant, to Hop, size int) bool {
	n.Now = now
	m := n.medium(to.Interface)
	return m != nil && m.SpendMulticast(size, neighbour.Repair)
}

// SpendUpward does the same for a packet that is routed to a distant router. It is charged as if it left by the backbone's parent.
func (n *Node) SpendUpward(now Instant, size int, worth neighbour.Worth) bool {
	n.Now = now
	t := n.tree(wire.Backbone)
	return t == nil || t.parent == nil || t.parent.Spend(size, worth)
}

// spreadNews tells the neighbours now that an announcement has changed.
func (n *Node) spreadNews() {
	for _, m := range n.media {
		m.SpreadNews()
	}
}

// greet sends the hellos that are due.
func (n *Node) greet() {
	for _, m := range n.media {
		g, due := m.Greet()
		if !due {
			continue
		}
		p := &wire.Packet{Hello: g.Hello, Announcements: n.announcements()}
		for _, l := range n.links {
			if l.Medium == m && l.Up() && (g.News && l.MissesNews() && n.related(l) || n.stopping != never) {
				l.compose(neighbour.Repair).Announcements = p.Announcements
			}
		}
		// A hello would renew the trust of a neighbour that missed the goodbye.
		if n.stopping != never {
			continue
		}
		// Every copy has the same counter, so a neighbour that gets two counts one.
		size := n.stamp(p)
		for _, address := range slices.Insert(m.GreetedAlone(), 0, wire.Group) {
			if !g.Early || m.SpendMulticast(size, g.Worth) {
				n.outbox = append(n.outbox, Datagram{Packet: p, Hop: Hop{Interface: m.Index, Address: address}})
			}
		}
	}
}

func (n *Node) announcements() []wire.Announcement {
	all := make([]wire.Announcement, len(n.trees))
	for i, t := range n.trees {
		all[i] = t.shown
	}
	return all
}

func nodeTag(id wire.NodeID) wire.Tag { return wire.Tag(max(1, uint32(id))) }
