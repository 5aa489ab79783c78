package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// A gateway may be unable to carry one of the mesh's ranges. That range's packets then take
// a detour: they follow the backbone, towards a gateway that can carry them.

// detourHold keeps packets from going back up to a parent until it has acted on the news that this subtree has no such gateway any more.
const detourHold = 300 * time.Millisecond

type detours struct {
	// byRange is indexed as the mesh's ranges are.
	byRange [wire.MaxRanges]detour
	// withdrawn are the ranges that the subtree stopped offering, until withdrawnUntil. That is never while the parent has yet to hear.
	withdrawn      wire.RangeSet
	withdrawnUntil Instant
}

// detour is unreachable if it is taken, and has no link.
type detour struct {
	taken bool
	via   *link
}

func (d *detours) hops() (hops map[int]Hop) {
	for i, one := range d.byRange {
		if one.taken {
			if hops == nil {
				hops = map[int]Hop{}
			}
			hops[i] = adjacency.HopOf(one.via)
		}
	}
	return hops
}

// Gateway is the one to which the desired state leads, and the ranges that it cannot carry. It is zero at a router that is detached.
func (n *Node) Gateway() (_ wire.NodeID, lacking wire.RangeSet) {
	switch t := n.tree(wire.Forest); {
	case t == nil:
	case t.IsRoot():
		return n.config.Self.ID, n.lacking
	case t.Parent() != nil:
		above := &t.Parent().Announced[wire.Forest]
		return above.Root, above.Ranges
	}
	return 0, 0
}

// describeRanges fills in what an announcement says of them.
func (n *Node) describeRanges(t *membership, next *wire.Announcement) {
	_, lacking := n.Gateway()
	if t.kind == wire.Backbone {
		n.offerRanges(t, next)
	} else if t.IsRoot() || t.Parent() != nil {
		next.Ranges, next.Aware = lacking, t.IsRoot() || t.Parent().Announced[t.kind].Aware
	}
	// A neighbour that missed a change would send packets back until the next hello.
	if was := t.Shown(); (was.Ranges != next.Ranges || was.Reached != next.Reached) && (lacking != 0 || t.kind == wire.Forest) {
		for _, l := range n.table.Links {
			if n.related(l) {
				l.Tell()
			}
		}
	}
}

// tellNewChild repeats a change in the ranges that came while the neighbour was choosing this router, and so was not confirmed to it.
func (n *Node) tellNewChild(t *membership, l *link, join wire.Join) {
	if _, lacking := n.Gateway(); lacking != 0 && join.Sequence == 1 && t.subtree.IsChild(l) {
		l.Tell()
	}
}

func (n *Node) offerRanges(backbone *membership, next *wire.Announcement) {
	next.Ranges, next.Reached, next.Aware = 0, 0, true
	// A router that may not know what its gateway lacks would send a packet back to those that do.
	if forest := n.tree(wire.Forest); forest != nil && forest.Shown().Aware {
		if forest.IsRoot() && forest.Grade == tree.GradeGood {
			next.Ranges = wire.AllRanges(len(n.settings.Ranges)) &^ n.lacking
		}
		for i := range backbone.subtree.Children() {
			next.Ranges |= n.offeredBelow(backbone.subtree.Child(i))
		}
		if next.Reached = next.Ranges; backbone.Parent() != nil {
			next.Reached |= backbone.Parent().Announced[wire.Backbone].Reached
		}
	}
	if lost := backbone.Shown().Ranges &^ next.Ranges; lost != 0 {
		n.detours.withdrawn, n.detours.withdrawnUntil = n.detours.withdrawn|lost, n.Now+detourHold
	}
}

func (n *Node) offeredBelow(child *link) wire.RangeSet {
	if n.table.NamesUs(child, wire.Backbone) {
		return child.Announced[wire.Backbone].Ranges
	}
	return 0
}

// findDetours chooses one for each range that the gateway lacks. With none, its packets stay in the forest.
func (n *Node) findDetours() {
	d := &n.detours
	if d.withdrawn != 0 {
		if parent := n.tree(wire.Backbone).Parent(); parent != nil && parent.Telling() {
			d.withdrawnUntil = never
		} else if d.withdrawnUntil = min(d.withdrawnUntil, n.Now+detourHold); n.Due(d.withdrawnUntil) {
			d.withdrawn = 0
		}
	}
	var found [wire.MaxRanges]detour
	_, lacking := n.Gateway()
	for i := range n.settings.Ranges {
		if lacking.Has(i) {
			found[i] = n.detourFor(i)
		}
	}
	if found != d.byRange {
		d.byRange = found
		n.kernel.Revise()
	}
}

func (n *Node) detourFor(span int) detour {
	backbone := n.tree(wire.Backbone)
	for i := range backbone.subtree.Children() {
		if child := backbone.subtree.Child(i); n.offeredBelow(child).Has(span) {
			return detour{true, child}
		}
	}
	switch parent := backbone.Parent(); {
	case parent == nil || !parent.Announced[wire.Backbone].Reached.Has(span):
		// The forest could lead back to a neighbour that has yet to hear that the detour has ended.
		return detour{taken: n.detours.byRange[span].taken && slices.ContainsFunc(n.table.Links, (*link).Telling)}
	case n.detours.withdrawn.Has(span):
		return detour{taken: true}
	default:
		return detour{true, parent}
	}
}
