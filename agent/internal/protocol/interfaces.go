package protocol

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// SetInterfaces replaces the interfaces. Links on those that are gone fail at once.
func (n *Node) SetInterfaces(now Instant, interfaces []Interface) {
	n.Now = now
	n.table.SetInterfaces(interfaces)
}

// SetIPv4 says whether this router has an IPv4 address, with which it can send echoes.
func (n *Node) SetIPv4(has bool) { n.hasIPv4 = has }

// SetFigures takes a reading of a radio, by link-local address. It is nil if there is none.
func (n *Node) SetFigures(now Instant, index InterfaceIndex, figures map[netip.Addr]neighbour.Figures) {
	if m := n.table.Medium(index); m != nil {
		n.Now = now
		m.SetFigures(figures)
	}
}

// SetDeparted fails the links to a neighbour that the radio has lost. They come up again if it answers.
func (n *Node) SetDeparted(now Instant, hop Hop) {
	n.Now = now
	for _, l := range n.table.Links {
		if l.Hop == hop {
			n.table.Fail(l)
		}
	}
}

// SetGreetedAlone says that a neighbour's hello came by unicast. It is greeted so in turn.
func (n *Node) SetGreetedAlone(from Hop) {
	for _, l := range n.table.Links {
		l.GreetsAlone = l.GreetsAlone || l.Hop == from
	}
}

// Restless reports whether several good neighbours have lately gone out of reach, as they do when routers move.
func (n *Node) Restless() bool {
	const lately = time.Minute
	var gone wire.NodeID
	for _, l := range n.table.Links {
		if !l.Up() && l.DownAt() > 0 && n.Now < l.DownAt()+lately && n.Now > l.HeardAt()+neighbour.ParentSilence && l.Sound() && !l.Ended() {
			if gone != 0 && gone != l.Peer.ID {
				return true
			}
			gone = l.Peer.ID
		}
	}
	return false
}

// SpendOnKeyRequest reports whether a datagram that the node did not make may be sent, and if so charges for it.
func (n *Node) SpendOnKeyRequest(now Instant, to Hop, size int) bool {
	n.Now = now
	m := n.table.Medium(to.Interface)
	return m != nil && m.SpendMulticast(size, neighbour.Repair)
}

// SpendUpward does the same for a packet that is routed to a distant router. It is charged as if it left by the backbone's parent.
func (n *Node) SpendUpward(now Instant, size int, worth neighbour.Worth) bool {
	n.Now = now
	t := n.tree(wire.Backbone)
	return t == nil || t.Parent() == nil || t.Parent().Spend(size, worth)
}
