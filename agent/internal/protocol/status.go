package protocol

import (
	"slices"
	"time"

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
	// Twin means that a neighbour has this node's key.
	Twin bool
	// Full means that a subtree has reached [MaxSubtree].
	Full bool
}

// LinkStatus describes a link that works, or that passes only hellos.
type LinkStatus struct {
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
}

// Status describes the node as of the last step.
func (n *Node) Status() Status {
	status := Status{Role: wire.RoleDetached, FollowsPlan: len(n.trees) > 0, Twin: n.twinHeard != never && n.now-n.twinHeard < twinMemory}
	status.Alone = !slices.ContainsFunc(n.links, func(l *link) bool { return l.up })
	for _, l := range n.links {
		if fault, worth := n.faultOf(l); worth {
			parent, child := n.relation(l)
			status.Links = append(status.Links, LinkStatus{
				Neighbour: l.peer.ID, Boot: l.peer.Boot, Hop: l.hop, Cost: l.cost(n.now), Capacity: l.capacity(), Fault: fault, Parent: parent, Child: child,
				ETX: l.etx(n.now), RoundTrip: l.liveness.delay.mean,
			})
		}
	}
	for _, t := range n.trees {
		position := t.position()
		status.Positions[t.kind] = position
		status.Moving = status.Moving || !t.inKernel()
		status.Full = status.Full || t.subtree.size() > MaxSubtree-wire.MaxChanges
		if t.advice.Parent != 0 && (position.Parent != t.advice.Parent || !t.claim.accepted || !t.inKernel()) {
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

// faultOf also says whether the link is worth reporting.
func (n *Node) faultOf(l *link) (wire.Fault, bool) {
	switch {
	case !l.up:
		// The neighbour lists this run in hellos that keep coming, but several challenges have failed.
		greets := !l.left && l.heardUs > 0 && n.now-l.heardAt < idleSilence
		return wire.FaultNoUnicast, greets && l.liveness.backoff >= 8*quickInterval
	case l.frames.failed:
		return wire.FaultNoLargeFrame, true
	case !l.forwards():
		return wire.FaultNoForwarding, true
	}
	return "", true
}

func (t *tree) position() wire.Position {
	switch {
	case !t.shown.Attached:
		return wire.Position{}
	case t.parent == nil:
		return wire.Position{Root: t.shown.Root}
	}
	return wire.Position{Root: t.shown.Root, Parent: t.parent.peer.ID}
}

func (t *tree) role() wire.Role {
	switch {
	case !t.shown.Attached:
		return wire.RoleDetached
	case t.root:
		return wire.RoleRoot
	case len(t.subtree.leases) > 0:
		return wire.RoleBridge
	}
	return wire.RoleLeaf
}
