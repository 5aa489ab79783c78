package protocol

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Revision numbers the desired states. Zero is none: leave the kernel alone.
type Revision uint64

// Desired is all that the protocol wants of the kernel. It shares nothing with the node.
type Desired struct {
	Revision Revision
	// Trees is indexed by [wire.Tree]. Bridge mode has no forest.
	Trees []Forwarding
	// Detours lead the packets from a range, by its index, to another gateway than the forest's. A zero hop means unreachable.
	Detours map[int]Hop
	// Shortcuts win over the backbone. A zero hop means unreachable.
	Shortcuts map[netip.Prefix]Hop
	Ports     []Port
	// Clogged are the radios whose queues may be full of frames for a neighbour that has gone.
	Clogged []InterfaceIndex
	// Flushes rises when the addresses learned on the ports should be forgotten.
	Flushes uint64
}

// Forwarding is how to send packets along one tree.
type Forwarding struct {
	// Parent is zero at a root, and at a node that is detached.
	Parent Hop
	// Below leads to each prefix in the subtree. A zero hop means unreachable.
	Below    map[netip.Prefix]Hop
	Children map[wire.NodeID]Hop
}

// Revision says which state [Node.Desired] would return.
func (n *Node) Revision() Revision { return n.revision }

// Desired returns the state that the kernel should have.
func (n *Node) Desired() Desired {
	desired := Desired{Revision: n.revision, Shortcuts: n.shortRoutes(), Clogged: n.clogged}
	for _, t := range n.trees {
		s := &t.subtree
		below := make(map[netip.Prefix]Hop, len(s.routes)+len(s.held))
		for p, l := range s.routes {
			below[p] = l.Hop
		}
		for p, h := range s.held {
			if !h.dormant {
				below[p] = hopOf(h.via)
			}
		}
		children := make(map[wire.NodeID]Hop, len(s.leases))
		for _, held := range s.leases {
			children[held.child.Peer.ID] = held.child.Hop
		}
		desired.Trees = append(desired.Trees, Forwarding{Parent: hopOf(t.parent), Below: below, Children: children})
		if n.config.Mode == wire.ModeBridge {
			desired.Ports, desired.Flushes = t.ports(), t.bridge.flushes
		}
	}
	for i, d := range n.exit.detours {
		if d.taken {
			if desired.Detours == nil {
				desired.Detours = map[int]Hop{}
			}
			desired.Detours[i] = hopOf(d.via)
		}
	}
	return desired
}

// SetInstalled says that the kernel has taken a revision, and has nothing left of earlier ones, and how long that took.
func (n *Node) SetInstalled(revision Revision, took time.Duration) {
	n.installed, n.lag = max(n.installed, revision), max(min(took, kernelLag), n.lag-n.lag/32)
}

// Installed reports whether the kernel has the desired state.
func (n *Node) Installed() bool { return n.installed == n.revision }

func hopOf(l *link) Hop {
	if l == nil {
		return Hop{}
	}
	return l.Hop
}
