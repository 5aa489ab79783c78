package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// SetRevoked replaces the plan's list of the nodes that may be nobody's neighbour.
func (n *Node) SetRevoked(now Instant, revoked []wire.NodeID) {
	n.Now, n.plan.Revoked = now, revoked
	n.forget(func(l *link) bool { return slices.Contains(revoked, l.Peer.ID) })
}

// SetRanges replaces the mesh's ranges. A child may have heard of a new one first, so what it claimed there is now routed.
func (n *Node) SetRanges(ranges []netip.Prefix) {
	n.config.Ranges = ranges
	for _, t := range n.trees {
		t.subtree.ranges = append([]netip.Prefix{n.config.Network}, ranges...)
		t.routeAll()
	}
}
