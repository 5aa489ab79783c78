package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// SetRevoked replaces the plan's list of the nodes that may be nobody's neighbour.
func (n *Node) SetRevoked(now Instant, revoked []wire.NodeID) {
	n.now, n.plan.Revoked = now, revoked
	n.forget(func(l *link) bool { return slices.Contains(revoked, l.peer.ID) })
}

// SetRanges takes a list that has grown at its end. A child may have heard of a range
// first, so the prefixes that were claimed in it, and ignored, are now routed.
func (n *Node) SetRanges(ranges []netip.Prefix) {
	n.config.Ranges = ranges
	for _, t := range n.trees {
		s := &t.subtree
		before := s.ranges
		s.ranges = append([]netip.Prefix{n.config.Network}, ranges...)
		for _, held := range s.leases {
			for p := range held.prefixes {
				if wire.Within(s.ranges, p) && !wire.Within(before, p) && !slices.Contains(s.own, p) {
					s.routes[p], s.untold[p] = held.child, struct{}{}
				}
			}
		}
		t.routesChanged()
		s.grown = n.revision
	}
}
