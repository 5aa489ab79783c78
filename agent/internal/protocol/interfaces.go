package protocol

import (
	"net/netip"
	"slices"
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

// SetFrames says what was seen on a link since the last call.
func (n *Node) SetFrames(now Instant, hop Hop, f Frames) {
	n.Now = now
	for _, l := range n.table.Links {
		if l.Hop != hop {
			continue
		}
		// A gateway that was left answers by the backbone and the shortcuts, as if the packets were its own.
		if t := n.tree(wire.Forest); t != nil && f.In+f.Out > 0 && t.Parent() != l && !t.subtree.IsChild(l) {
			f.Local = true
		}
		if l.HearFrames(f); !l.Up() && f.In > 0 && !l.Dismissed() && l.MayTrustUs(now) {
			l.Challenge(neighbour.Repair) // it may be sending on a route that is gone, and can be told only once the link is up
		}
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

// InUse reports whether any link is, so that [Node.SetFrames] should be called often.
func (n *Node) InUse() bool { return slices.ContainsFunc(n.table.Links, (*link).Active) }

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
