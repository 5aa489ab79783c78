package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// twinMemory is how long a twin is reported after it was last heard.
const twinMemory = 10 * time.Second

// Status is what a node has to report.
type Status struct {
	Links []LinkStatus
	Role  wire.Role
	// Positions is indexed by [wire.Tree], and is zero where the node is detached.
	Positions [wire.Trees]wire.Position
	// Moving means that the kernel has yet to take a change of parent, so Positions may be out of date.
	Moving bool
	// Relay is the backbone's root, if it reaches the controller and this node's parent knows the way back.
	Relay wire.NodeID
	// FollowsPlan means that the kernel has every parent that the plan names.
	FollowsPlan bool
	// Alone means that no link is up.
	Alone bool
	// Congested means that the mesh's own traffic is making a radio lose frames.
	Congested bool
	// Twin means that a neighbour has this node's key.
	Twin bool
	// Full means that a subtree has reached [MaxSubtree].
	Full bool
}

// LinkStatus describes a link that works, or that passes only hellos.
type LinkStatus struct {
	ID        wire.LinkID
	Neighbour wire.NodeID
	Boot      wire.BootID
	Hop       Hop
	Cost      float64
	Capacity  float64 // Mbit/s; zero is unknown
	Fault     wire.Fault
	// ETX and RoundTrip, which is smoothed, are for the operator.
	ETX       float64
	RoundTrip time.Duration
	// Parent and Child say what the neighbour is to this node, in any tree.
	Parent, Child bool
	// Known means that the cost is more than a guess, and Sound that the link is not faint.
	Known, Sound bool
}

// Used reports whether the link is in a tree.
func (l LinkStatus) Used() bool { return l.Parent || l.Child }

// Status describes the node as of the last step.
func (n *Node) Status() Status {
	status := Status{Role: wire.RoleDetached, FollowsPlan: len(n.trees) > 0, Twin: n.twinHeard != never && n.Now-n.twinHeard < twinMemory}
	status.Alone = !slices.ContainsFunc(n.links, func(l *link) bool { return l.Up() })
	status.Congested = slices.ContainsFunc(n.media, (*neighbour.Medium).Congested)
	for _, l := range n.links {
		if fault := l.Fault(); !l.left && (l.Up() || fault != "") {
			parent, child := n.relation(l)
			status.Links = append(status.Links, LinkStatus{
				ID: l.id, Neighbour: l.Peer.ID, Boot: l.Peer.Boot, Hop: l.Hop, Cost: l.PlanningCost(), Capacity: l.Capacity(), Fault: fault, Parent: parent, Child: child,
				ETX: l.ETX(), RoundTrip: l.RoundTrip(), Known: l.Priced(), Sound: l.Sound(),
			})
		}
	}
	for _, t := range n.trees {
		position := t.position()
		status.Positions[t.kind] = position
		status.Moving = status.Moving || !t.inKernel()
		status.Full = status.Full || t.subtree.size() > MaxSubtree-wire.MaxChanges
		otherLink := slices.ContainsFunc(n.links, func(l *link) bool { return l != t.parent && l.Up() && t.isPlannedLink(l) })
		if t.advice.Parent != 0 && (position.Parent != t.advice.Parent || otherLink || !t.claim.accepted || !t.inKernel()) {
			status.FollowsPlan = false
		}
	}
	if t := n.tree(wire.Backbone); t != nil {
		status.Role = t.role()
		if t.shown.Class == wire.ClassConnected && t.claim.accepted && t.inKernel() {
			status.Relay = t.shown.Root
		}
	}
	return status
}

func (t *tree) position() wire.Position {
	switch {
	case !t.shown.Attached:
		return wire.Position{}
	case t.parent == nil:
		return wire.Position{Root: t.shown.Root}
	}
	return wire.Position{Root: t.shown.Root, Parent: t.parent.Peer.ID, Link: t.parent.id}
}

func (t *tree) role() wire.Role {
	switch {
	case !t.shown.Attached:
		return wire.RoleDetached
	case t.root:
		return wire.RoleRoot
	case len(t.subtree.leases) > 0:
		return wire.RoleRelay
	}
	return wire.RoleLeaf
}
