package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// twinMemory is how long a twin is reported after it was last heard.
const twinMemory = 10 * time.Second

// Status is what a node has to report.
type Status struct {
	Links []LinkStatus
	Role  wire.Role
	// Positions is indexed by [wire.Tree], and is zero where the router is detached.
	Positions [wire.Trees]wire.Position
	// Moving means that the kernel has yet to take a change of parent, so Positions may be out of date.
	Moving bool
	// Proxy is the backbone's root, if it reaches the controller and this router's parent has a route back.
	Proxy wire.NodeID
	// FollowsPlan means that the kernel has every parent that the plan names.
	FollowsPlan bool
	// Alone means that no link is up.
	Alone bool
	// Congested means that the mesh's own traffic is making an interface lose frames.
	Congested bool
	// Twin means that a neighbour has this router's key.
	Twin bool
	// Full means that a subtree has reached [routes.MaxSubtree].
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
	// Parent and Child say what the neighbour is to this router, in any tree.
	Parent, Child bool
	// Known means that the cost is more than a guess, and Sound that the link is not faint.
	Known, Sound bool
}

// Used reports whether the link is in a tree.
func (l LinkStatus) Used() bool { return l.Parent || l.Child }

// Status describes the node as of the last step.
func (n *Node) Status() Status {
	status := Status{Role: wire.RoleDetached, FollowsPlan: len(n.trees) > 0, Twin: n.twinHeard != never && n.Now-n.twinHeard < twinMemory}
	status.Alone = !slices.ContainsFunc(n.table.Links, func(l *link) bool { return l.Up() })
	status.Congested = slices.ContainsFunc(n.table.Media, (*neighbour.Medium).Congested)
	for _, l := range n.table.Links {
		if fault := l.Fault(); !l.Left() && (l.Up() || fault != "") {
			parent, child := n.relation(l)
			status.Links = append(status.Links, LinkStatus{
				ID: l.ID, Neighbour: l.Peer.ID, Boot: l.Peer.Boot, Hop: l.Hop, Cost: l.PlanningCost(), Capacity: l.Capacity(), Fault: fault, Parent: parent, Child: child,
				ETX: l.ETX(), RoundTrip: l.RoundTrip(), Known: l.Priced(), Sound: l.Sound(),
			})
		}
	}
	for _, t := range n.trees {
		status.Positions[t.kind] = t.Position()
		status.Moving = status.Moving || !t.InKernel()
		status.Full = status.Full || t.subtree.Full()
		if t.Advice().Parent != 0 && (t.Astray() || !t.subtree.Accepted() || !t.InKernel()) {
			status.FollowsPlan = false
		}
	}
	if t := n.tree(wire.Backbone); t != nil {
		status.Role = t.role()
		if t.Shown().Class == wire.ClassConnected && t.subtree.Accepted() && t.InKernel() {
			status.Proxy = t.Shown().Root
		}
	}
	return status
}

func (t *membership) role() wire.Role {
	switch {
	case !t.Shown().Attached:
		return wire.RoleDetached
	case t.IsRoot():
		return wire.RoleRoot
	case t.subtree.Children() > 0:
		return wire.RoleRelay
	}
	return wire.RoleLeaf
}

// Linked reports whether the router has a parent or a child in the backbone.
func (n *Node) Linked() bool {
	t := n.tree(wire.Backbone)
	return t != nil && (t.Parent() != nil || t.subtree.Children() > 0)
}

// Drained reports whether the plan drains this router.
func (n *Node) Drained() bool { return n.plan.Drained }

// PlannedGateway is zero if there is no plan.
func (n *Node) PlannedGateway() wire.NodeID { return n.plan.Forest.Root }

// Failure returns the latest news of a gateway's uplink, which may be zero.
func (n *Node) Failure() tree.Failure {
	if t := n.tree(wire.Forest); t != nil {
		return t.Failure()
	}
	return tree.Failure{}
}
