package tree

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// Grade ranks the exits from the mesh. A gateway is a root unless a neighbour leads to one of a better grade.
type Grade uint8

const (
	GradeGood Grade = iota
	// GradeSpare works, but is drained.
	GradeSpare
	// GradeBackup works, but is for when no other does.
	GradeBackup
	// GradeShaky passes packets, but loses many or has failed of late.
	GradeShaky
	// GradeFailing does not pass its check. It may be the first to work again, or the check may be wrong.
	GradeFailing
	// GradeNone is that of a router with no uplink.
	GradeNone
)

// gradeCosts are what each grade adds to a path's cost, by which released agents rank them too. Some of those know a grade for each 1500,
// and leave a failing gateway only for a path that costs a fifth less.
var gradeCosts = [GradeNone]uint16{GradeSpare: 1500, GradeBackup: 1850, GradeShaky: 2250, GradeFailing: 3000}

// fallbackWait gives a better gateway's offer time to arrive.
const fallbackWait = 400 * time.Millisecond

// Drained is the grade of a gateway that the operator wants spared.
func (g Grade) Drained() Grade {
	if g == GradeGood || g == GradeBackup {
		return g + 1
	}
	return g
}

func gradeOf(a *wire.Announcement) Grade {
	grade := GradeGood
	for a.Tree == wire.Forest && grade < GradeFailing && a.Cost/costUnit >= gradeCosts[grade+1] {
		grade++
	}
	return grade
}

// offeredGrade is the best that a neighbour leads to.
func (t *Tree) offeredGrade() Grade {
	best := GradeNone
	for _, l := range t.table.Links {
		if a := &l.Announced[t.kind]; gradeOf(a) < best && a.Root != t.table.Self.ID && t.offers(l) {
			best = gradeOf(a)
		}
	}
	return best
}

func (t *Tree) outclassed(l *link) bool { return gradeOf(&l.Announced[t.kind]) > t.bestGrade }

func (t *Tree) shouldBeGateway() bool {
	grade, was := t.Grade, t.rootGrade
	t.rootGrade = grade
	switch {
	case grade == GradeGood:
		return true
	case grade == GradeNone || t.bestGrade < grade:
		return false
	case t.root:
		return grade <= was // standing down sends the whole tree looking at once
	}
	return t.parent != nil || t.Due(t.lostAt+fallbackWait)
}

// Failure is the news that a gateway's uplink has failed. It travels with an epoch, so it reaches every tree.
type Failure struct {
	gateway wire.Tag
	heardAt clock.Instant
}

// FailureOf is the news of a gateway, as heard at that instant.
func FailureOf(gateway wire.NodeID, at clock.Instant) Failure {
	return Failure{adjacency.NodeTag(gateway), at}
}

// Of says whether the news is of this gateway, and when it was heard.
func (f Failure) Of(gateway wire.NodeID) (clock.Instant, bool) {
	return f.heardAt, f.gateway == adjacency.NodeTag(gateway)
}

// Failure returns the latest, which may be zero.
func (t *Tree) Failure() Failure { return t.failure }
