package tree

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/internal/wire"
)

// Announce brings the announcement up to date. A better rank waits for the
// kernel: until then the old parent is in use, and only the old rank is safe with it.
// The caller completes it with what it says of ranges.
func (t *Tree) Announce(complete func(next *wire.Announcement)) {
	next := t.shown
	switch {
	case !t.root && t.parent == nil:
		next.Attached, next.Parent = false, 0
	case t.InKernel() || t.omitted == KernelFirst:
		next, t.ranked = t.place(), true
	}
	next.Wanted, next.Urgent, next.Failed = t.wanted, t.urgent, t.failure.gateway
	next.RootLost = !next.Attached && t.rootLost(&next)
	next.LastResort = t.LastResort
	complete(&next)
	next.Children = uint8(min(t.subtree.Children(), math.MaxUint8))
	next.Neighbours = 0
	for _, l := range t.table.Links {
		if l.Up() && next.Neighbours < math.MaxUint8 {
			next.Neighbours++
		}
	}

	if t.isNews(next) {
		t.table.SpreadNews()
	}
	t.noteRoot(&next)
	t.shown = next
	t.table.Announce(next)
}

// isNews reports whether an announcement cannot wait for the next hello.
func (t *Tree) isNews(next wire.Announcement) bool {
	quiet := t.shown
	quiet.Cost, quiet.Neighbours = next.Cost, next.Neighbours
	if t.mode != wire.ModeBridge {
		quiet.Children = next.Children
	}
	// Whoever needs a better rank asks for it, if it can.
	if !slices.ContainsFunc(t.table.Links, func(l *link) bool { return l.Up() && !l.AsksForEpochs() }) {
		quiet.Epoch, quiet.Depth, quiet.Urgent = next.Epoch, next.Depth, next.Urgent
		if next.Failed == 0 { // every router must hear of a failed uplink
			quiet.Wanted, quiet.Failed = next.Wanted, 0
		}
	}
	return next != quiet || gradeOf(&next) != gradeOf(&t.shown)
}

// place is the announcement that the present root or parent earns, under rule 1.
func (t *Tree) place() wire.Announcement {
	self := t.table.Self.ID
	next := wire.Announcement{Tree: t.kind, Attached: true, Epoch: t.wanted, Root: self, Aware: t.shown.Aware}
	cost := 0.0
	if t.root && t.kind == wire.Forest {
		cost = float64(gradeCosts[t.rootGrade])
	}
	if t.root && t.kind == wire.Backbone {
		next.Class = t.Class
		if t.ranked && t.rank().better(rankOf(&next, self)) {
			t.want(t.shown.Epoch+1, true)
			next.Epoch = t.wanted
		}
	}
	if t.parent != nil {
		above := &t.parent.Announced[t.kind]
		next.Epoch, next.Class, next.Root, next.Depth = above.Epoch, above.Class, above.Root, above.Depth+1
		next.Parent, cost = adjacency.NodeTag(t.parent.Peer.ID), t.pathCost(t.parent)
		if t.ranked && (t.holding || t.omitted != NeverWorse && t.rank().better(rankOf(&next, self))) {
			next.Epoch, next.Class, next.Depth = t.shown.Epoch, t.shown.Class, t.shown.Depth
		}
	}
	if t.LastResort {
		cost += lastResortCost
	}
	next.Cost = uint16(min(cost*costUnit, math.MaxUint16))
	return next
}

func (t *Tree) pathCost(l *link) float64 {
	return float64(l.Announced[t.kind].Cost)/costUnit + l.Cost()
}

// Position is where the router announces itself to be.
func (t *Tree) Position() wire.Position {
	switch {
	case !t.shown.Attached:
		return wire.Position{}
	case t.parent == nil:
		return wire.Position{Root: t.shown.Root}
	}
	return wire.Position{Root: t.shown.Root, Parent: t.parent.Peer.ID, Link: t.parent.ID}
}
