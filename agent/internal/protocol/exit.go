package protocol

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Grade ranks the ways out of the mesh. A gateway is a root unless a neighbour leads to one of a better grade.
type Grade uint8

const (
	GradeGood Grade = iota
	// GradeSpare works, but is drained or has failed of late.
	GradeSpare
	// GradeFailing does not pass its check. It may be the first to work again, or the check may be wrong.
	GradeFailing
	// GradeNone is that of a router with no way out.
	GradeNone
)

const (
	// gradeCost is what each grade adds to a path's cost, by which released agents rank them too.
	gradeCost = 1500
	// fallbackWait gives a better gateway's offer time to arrive.
	fallbackWait = 400 * time.Millisecond
	// drainWait lets the plan move a drained gateway's children before it stands down.
	drainWait = 2 * time.Second
	// detourHold keeps packets from going back up to a parent that has yet to hear that there is no way on.
	detourHold = 300 * time.Millisecond
)

// exit is a node's own way out of the mesh, and its ways to other gateways'.
type exit struct {
	grade   Grade
	lacking wire.RangeSet
	// rootGrade is the grade with which the node is a root.
	rootGrade Grade
	drainedAt Instant

	// withdrawn are the ranges that the subtree stopped offering, until withdrawnUntil.
	withdrawn      wire.RangeSet
	withdrawnUntil Instant
	detours        [wire.MaxRanges]detour
}

// detour leads a range's packets along the backbone, towards a gateway that can carry them.
type detour struct {
	taken bool
	via   *link
}

// SetUplink says how good this node's own way out is, and which ranges it cannot carry.
func (n *Node) SetUplink(grade Grade, lacking wire.RangeSet) {
	n.exit.grade, n.exit.lacking = grade, lacking
}

// Drained reports whether the plan drains this node.
func (n *Node) Drained() bool { return n.plan.Drained }

func (n *Node) ownGrade() Grade {
	if n.exit.grade == GradeGood && n.plan.Drained && n.Due(n.exit.drainedAt+drainWait) {
		return GradeSpare
	}
	return n.exit.grade
}

func gradeOf(a *wire.Announcement) Grade {
	if a.Tree != wire.Forest {
		return GradeGood
	}
	return Grade(a.Cost / (gradeCost * costUnit))
}

// offeredGrade is the best that a neighbour leads to.
func (t *tree) offeredGrade() Grade {
	best := GradeNone
	for _, l := range t.n.links {
		if a := &l.announced[t.kind]; gradeOf(a) < best && a.Root != t.n.config.Self.ID && t.offers(l) {
			best = gradeOf(a)
		}
	}
	return best
}

func (t *tree) outclassed(l *link) bool { return gradeOf(&l.announced[t.kind]) > t.bestGrade }

func (t *tree) shouldBeGateway() bool {
	n := t.n
	grade, was := n.ownGrade(), n.exit.rootGrade
	n.exit.rootGrade = grade
	switch {
	case grade == GradeGood:
		return true
	case grade == GradeNone || t.bestGrade < grade:
		return false
	case t.root:
		return grade <= was // standing down sends the whole tree looking at once
	}
	return t.parent != nil || n.Due(t.lostAt+fallbackWait)
}

// Gateway is the one to which the desired state leads, and the ranges that it cannot carry. It is zero at a node that is detached.
func (n *Node) Gateway() (_ wire.NodeID, lacking wire.RangeSet) {
	switch t := n.tree(wire.Forest); {
	case t == nil:
	case t.root:
		return n.config.Self.ID, n.exit.lacking
	case t.parent != nil:
		above := &t.parent.announced[wire.Forest]
		return above.Root, above.Ranges
	}
	return 0, 0
}

// Failure is the news that a gateway's uplink has failed. It travels with an epoch, so it reaches every tree.
type Failure struct {
	gateway wire.Tag
	heardAt Instant
}

// FailureOf is the news of a gateway, as heard at that instant.
func FailureOf(gateway wire.NodeID, at Instant) Failure { return Failure{nodeTag(gateway), at} }

// Of says whether the news is of this gateway, and when it was heard.
func (f Failure) Of(gateway wire.NodeID) (Instant, bool) {
	return f.heardAt, f.gateway == nodeTag(gateway)
}

// Failure returns the latest, which may be zero.
func (n *Node) Failure() Failure {
	if t := n.tree(wire.Forest); t != nil {
		return t.failure
	}
	return Failure{}
}

// PlannedGateway is zero if there is no plan.
func (n *Node) PlannedGateway() wire.NodeID { return n.plan.Forest.Root }

// describeRanges fills in what an announcement says of them.
func (t *tree) describeRanges(next *wire.Announcement) {
	n, forest := t.n, t.n.tree(wire.Forest)
	if t == forest {
		if _, lacking := n.Gateway(); t.root || t.parent != nil {
			next.Ranges, next.Aware = lacking, t.root || t.parent.announced[t.kind].Aware
		}
		return
	}
	next.Ranges, next.Reached, next.Aware = 0, 0, true
	// A router that may not know what its gateway lacks would send a packet back to those that do.
	if forest != nil && forest.shown.Aware {
		if forest.root && n.exit.rootGrade == GradeGood {
			next.Ranges = wire.AllRanges(len(n.config.Ranges)) &^ n.exit.lacking
		}
		for _, held := range t.subtree.leases {
			next.Ranges |= t.offeredBelow(held.child)
		}
		if next.Reached = next.Ranges; t.parent != nil {
			next.Reached |= t.parent.announced[t.kind].Reached
		}
	}
	if lost := t.shown.Ranges &^ next.Ranges; lost != 0 {
		n.exit.withdrawn, n.exit.withdrawnUntil = n.exit.withdrawn|lost, n.Now+detourHold
	}
}

// confirmRanges makes sure that a change in them is heard, wherever there are detours. A neighbour
// that missed it would send packets back until the next hello.
func (t *tree) confirmRanges() {
	n := t.n
	if _, lacking := n.Gateway(); lacking != 0 || t.kind == wire.Forest {
		for _, l := range n.links {
			if n.related(l) {
				l.Tell()
			}
		}
	}
}

func (t *tree) offeredBelow(child *link) wire.RangeSet {
	if a := &child.announced[t.kind]; a.Parent == nodeTag(t.n.config.Self.ID) {
		return a.Ranges
	}
	return 0
}

// findDetours chooses a way for each range that the gateway lacks. With none, its packets stay in the forest.
func (n *Node) findDetours() {
	if n.exit.withdrawn != 0 && n.Due(n.exit.withdrawnUntil) {
		n.exit.withdrawn = 0
	}
	var detours [wire.MaxRanges]detour
	_, lacking := n.Gateway()
	for i := range n.config.Ranges {
		if lacking.Has(i) {
			detours[i] = n.tree(wire.Backbone).detourFor(i)
		}
	}
	if detours != n.exit.detours {
		n.exit.detours = detours
		n.revision++
	}
}

func (t *tree) detourFor(span int) detour {
	for _, held := range t.subtree.leases {
		if t.offeredBelow(held.child).Has(span) {
			return detour{true, held.child}
		}
	}
	switch {
	case t.parent == nil || !t.parent.announced[t.kind].Reached.Has(span):
		return detour{}
	case t.n.exit.withdrawn.Has(span):
		return detour{taken: true}
	}
	return detour{true, t.parent}
}
