package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// route looks in the kernel's tables, in the order of the routing policy.
func (r *router) route(j journey) Hop {
	if j.to == nil {
		if hop, found := r.kernel.Detours[0]; found {
			return hop
		}
		return r.forwarding(wire.Forest).Parent
	}
	destination, backbone := j.to.prefix, r.forwarding(wire.Backbone)
	if j.control {
		destination = j.to.ownAddress
	}
	tables := [...]map[netip.Prefix]Hop{nil, r.kernel.Shortcuts, backbone.Below}
	if j.inbound {
		tables[0] = r.forwarding(wire.Forest).Below
	}
	for _, table := range tables {
		if hop, found := table[destination]; found {
			return hop
		}
	}
	return backbone.Parent
}

func (r *router) letsOut() bool { return r.uplink || r.fallback == tree.GradeSpare }

// onInstall adds to what is done when a kernel changes.
func (s *sim) onInstall(do func(*router)) {
	before := s.afterInstall
	s.afterInstall = func(r *router) {
		before(r)
		do(r)
	}
}

// showFrames tells both ends of a link of users' frames that cross it one way.
func (s *sim) showFrames(from, to *router) {
	s.tell(from, func(n *Node, now Instant) {
		n.SetFrames(now, Hop{Interface: simInterface, Address: to.address}, Frames{Out: 10, Local: true})
	})
	s.tell(to, func(n *Node, now Instant) {
		n.SetFrames(now, Hop{Interface: simInterface, Address: from.address}, Frames{In: 10, Heard: true})
	})
}

// anyAbsent reports whether a kernel has routes that no agent is minding.
func (s *sim) anyAbsent() bool {
	return slices.ContainsFunc(s.routers, func(r *router) bool {
		return s.now < r.pausedUntil || r.kernel.Revision > 0 && (r.node == nil || r.node.Revision() == 0)
	})
}
