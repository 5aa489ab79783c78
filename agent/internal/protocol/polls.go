package protocol

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// The node only carries polls and tallies along the forest. What they mean is for package share.

// Child is one in the forest that answers polls.
type Child struct {
	ID  wire.NodeID
	Hop Hop
	// Rest is the link's round trip with no queue.
	Rest time.Duration
}

// Children lists them.
func (n *Node) Children() (children []Child) {
	t := n.tree(wire.Forest)
	for i := 0; t != nil && i < t.subtree.Children(); i++ {
		if l := t.subtree.Child(i); l.Up() && l.Tallies() {
			children = append(children, Child{l.Peer.ID, l.Hop, l.RoundTripAtRest()})
		}
	}
	return children
}

// Towards is the child in the forest below which a router lies, or zero.
func (n *Node) Towards(id wire.NodeID) Hop {
	if t := n.tree(wire.Forest); t != nil {
		return t.subtree.Towards(id)
	}
	return Hop{}
}

// SendAmongUsers reports whether the budget had room for a poll or a tally. If so, it goes with the next step.
func (n *Node) SendAmongUsers(now Instant, to Hop, p *wire.Packet, worth neighbour.Worth) bool {
	n.Now = now
	for _, l := range n.table.Links {
		if l.Hop == to && l.Up() && !n.withdrawn && l.Affords(worth) {
			n.table.Send(l, p, worth)
			return true
		}
	}
	return false
}

// AcceptAmongUsers reports whether a packet is a fresh poll from the parent in the forest, or a fresh tally.
func (n *Node) AcceptAmongUsers(from Hop, p *wire.Packet) bool {
	t := n.tree(wire.Forest)
	for _, l := range n.table.Links {
		if t != nil && l.Hop == from && l.Peer == p.From && l.Up() {
			return l.AcceptAmongUsers(p.Counter) && (p.Poll == nil || t.Parent() == l)
		}
	}
	return false
}
