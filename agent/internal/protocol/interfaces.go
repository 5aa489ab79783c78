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
	n.media = slices.DeleteFunc(n.media, func(m *neighbour.Medium) bool {
		gone := !slices.ContainsFunc(interfaces, func(i Interface) bool { return i.Index == m.Index && i.Address == m.Address })
		if gone {
			n.unused = append(n.unused, m.Budget)
		}
		return gone
	})
	n.forget(func(l *link) bool { return !slices.Contains(n.media, l.Medium) })
	for _, i := range interfaces {
		m := n.medium(i.Index)
		if m == nil {
			m = neighbour.NewMedium(&n.Clock, i, n.config.Self.Boot)
			if n.media = append(n.media, m); len(n.unused) > 0 {
				m.Budget, n.unused = n.unused[0], n.unused[1:]
			}
		}
		m.Interface = i
	}
}

func (n *Node) medium(index InterfaceIndex) *neighbour.Medium {
	for _, m := range n.media {
		if m.Index == index {
			return m
		}
	}
	return nil
}

func (n *Node) findClogs() {
	var clogged []InterfaceIndex
	for _, m := range n.media {
		if m.Clogged() && len(n.trees) > 0 {
			clogged = append(clogged, m.Index)
		}
	}
	if !slices.Equal(clogged, n.clogged) {
		n.clogged = clogged
		n.revision++
	}
}

// SetFigures takes a reading of a radio, by link-local address. It is nil if there is none.
func (n *Node) SetFigures(now Instant, index InterfaceIndex, figures map[netip.Addr]neighbour.Figures) {
	if m := n.medium(index); m != nil {
		n.Now = now
		m.SetFigures(figures)
	}
}

// SetDeparted fails the links to a neighbour that the radio has lost. They come up again if it answers.
func (n *Node) SetDeparted(now Instant, hop Hop) {
	n.Now = now
	for _, l := range n.links {
		if l.Hop == hop {
			n.fail(l)
		}
	}
}

// SetGreetedAlone says that a neighbour's hello came by unicast. It is greeted so in turn.
func (n *Node) SetGreetedAlone(from Hop) {
	for _, l := range n.links {
		l.GreetsAlone = l.GreetsAlone || l.Hop == from
	}
}

// SetFrames says what was seen on a link since the last call.
func (n *Node) SetFrames(now Instant, hop Hop, f Frames) {
	n.Now = now
	for _, l := range n.links {
		if l.Hop != hop {
			continue
		}
		// A gateway that was left answers by the backbone and the shortcuts, as if the packets were its own.
		if t := n.tree(wire.Forest); t != nil && f.In+f.Out > 0 && t.parent != l && t.subtree.leaseOf(l) == nil {
			f.Local = true
		}
		if l.HearFrames(f); !l.Up() && f.In > 0 && !l.dismissed && l.mayTrustUs(now) {
			l.Challenge(neighbour.Repair) // it may be sending on a way that is gone, and can be told only once the link is up
		}
	}
}

// Restless reports whether several good neighbours have lately gone out of reach, as they do when routers move.
func (n *Node) Restless() bool {
	const lately = time.Minute
	var gone wire.NodeID
	for _, l := range n.links {
		if !l.Up() && l.DownAt() > 0 && n.Now < l.DownAt()+lately && n.Now > l.HeardAt()+neighbour.ParentSilence && l.Sound() && !l.left && !l.replaced {
			if gone != 0 && gone != l.Peer.ID {
				return true
			}
			gone = l.Peer.ID
		}
	}
	return false
}

// InUse reports whether any link is, so that [Node.SetFrames] should be called often.
func (n *Node) InUse() bool { return slices.ContainsFunc(n.links, (*link).Active) }
