package routes

import (
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

// Desired is all that the protocol wants of the kernel. It is never changed once made.
type Desired struct {
	Revision revision.Number
	// Trees is indexed by [wire.Tree]. In bridge mode the forest has no routes.
	Trees []Forwarding
	// Exit is the parent in the forest, and Serving means that the router is a root there.
	Exit    neighbour.Hop
	Serving bool
	// Detours lead the packets from a range, by its index, to another gateway than the forest's. A zero hop means unreachable.
	Detours map[int]neighbour.Hop
	// Shortcuts win over the backbone. A zero hop means unreachable.
	Shortcuts map[netip.Prefix]neighbour.Hop
	Ports     []Port
	// Clogged are the radios whose queues may be full of frames for a neighbour that has gone.
	Clogged []neighbour.InterfaceIndex
	// Narrow are the interfaces on which a link of either tree drops full frames.
	Narrow []neighbour.InterfaceIndex
	// Flushes rises when the addresses learned on the ports may point the wrong way.
	Flushes uint64
}

// Forwarding is how to send packets along one tree.
type Forwarding struct {
	// Parent is zero at a root, and at a router that is detached.
	Parent neighbour.Hop
	// Below leads to each prefix in the subtree. A zero hop means unreachable.
	Below    map[netip.Prefix]neighbour.Hop
	Children map[wire.NodeID]neighbour.Hop
	// Held are those of Below that have been withdrawn.
	Held []netip.Prefix
}

// Forwarding returns the tree's part of the desired state.
func (s *Subtree) Forwarding() Forwarding {
	f := Forwarding{
		Parent: adjacency.HopOf(s.claim.parent),
		Below:  make(map[netip.Prefix]neighbour.Hop, len(s.routes)+len(s.held)), Children: make(map[wire.NodeID]neighbour.Hop, len(s.leases)),
	}
	for p, l := range s.routes {
		f.Below[p] = l.Hop
	}
	for p, h := range s.held {
		if !h.dormant {
			f.Below[p], f.Held = adjacency.HopOf(h.via), append(f.Held, p)
		}
	}
	for _, held := range s.leases {
		f.Children[held.child.Peer.ID] = held.child.Hop
	}
	return f
}
