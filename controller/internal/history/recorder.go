package history

import (
	"cmp"
	"math"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// ReadingGap is how often a [Recorder] wants to see the mesh. Readings that are over longestGap apart say nothing of the time between.
	ReadingGap, longestGap = time.Second, 5 * time.Second
	// hearingTime is how long routers may take to find a controller that has started. Until then, what its store says of them is no evidence.
	hearingTime = 30 * time.Second
	// A link is followed for so long after a tree last used it, to show whether it recovered.
	afterUse = 24 * time.Hour
	// Writes spare flash by coming writeGap apart. A young run writes each time that its age has doubled, so that a short one is not lost.
	firstWrite, writeGap = 15 * time.Second, 30 * time.Minute
)

// Recorder follows one run of the controller.
type Recorder struct {
	book *Book
	// These are times since the run began.
	readAt, writtenAt time.Duration
	usedAt            map[Subject]time.Duration
}

// NewRecorder starts a run. The time since the last stays unknown.
func NewRecorder(b *Book) *Recorder { return &Recorder{book: b, usedAt: map[Subject]time.Duration{}} }

// Take adds a reading, which stands for the time since the last. It does no I/O, and reports whether [Book.Write] is due.
func (rec *Recorder) Take(m *model.Mesh) (write bool) {
	run := m.Now.Sub(m.Started)
	if elapsed := run - rec.readAt; elapsed > 0 && elapsed <= longestGap {
		rec.book.add(m.Now, elapsed, func(yield func(Subject, *Row) bool) { rec.rows(m, run, yield) })
	}
	if rec.readAt = run; run-rec.writtenAt < min(max(rec.writtenAt, firstWrite), writeGap) {
		return false
	}
	rec.writtenAt = run
	for of, at := range rec.usedAt {
		if run-at >= afterUse {
			delete(rec.usedAt, of)
		}
	}
	return true
}

func (rec *Recorder) rows(m *model.Mesh, run time.Duration, yield func(Subject, *Row) bool) {
	known := func(r *model.Router) bool { return !r.FirstHeard.IsZero() || run >= hearingTime }
	var costs [len(model.Trees)]model.Private[*model.Router, float64]
	var row Row
	for _, r := range m.Routers {
		if !r.Admitted() || !r.HasReported() || !known(r) {
			continue
		}
		tree := model.Forest
		if r.Report.Forest.Root == 0 {
			tree = model.Backbone
		}
		row = routerRow(r, pathCost(r, tree, &costs[tree]))
		for _, way := range row.Ways {
			if way[Last].B != 0 {
				rec.usedAt[way[Last]] = run
			}
		}
		if !yield(OfRouter(r.ID), &row) {
			return
		}
	}
	for _, l := range m.Links {
		_, used := rec.usedAt[OfLink(l)]
		if !used && !l.Broken(m.Now) || !known(l.A.Router) && !known(l.B.Router) {
			continue
		}
		if row = LinkRow(l); !yield(OfLink(l), &row) {
			return
		}
	}
}

// routerRow is for one second. The cost is NaN if it has no path.
func routerRow(r *model.Router, cost float64) (row Row) {
	switch {
	case r.OutOfReach:
		row.Seconds[OutOfReach] = 1
		return row
	case !r.Online:
		row.Seconds[Offline] = 1
		return row
	}
	if row.Seconds[Online] = 1; !math.IsNaN(cost) {
		row.Set(Cost, cost)
	}
	if t := r.Report.Clients; r.Measured(t) {
		row.Set(In, t.In)
		row.Set(Out, t.Out)
	}
	for _, t := range model.Trees {
		if r.Actual(t).Root == r.ID {
			row.Ways[t] = [2]Subject{OfRouter(r.ID), OfRouter(r.ID)}
		} else if l := r.ActualLink(t); l != nil {
			row.Ways[t] = [2]Subject{OfLink(l), OfLink(l)}
		}
	}
	return row
}

// LinkRow is one second of a link as it is. Each figure is the worse end's.
func LinkRow(l *model.Link) (row Row) {
	a, b := l.A, l.B
	switch {
	case !a.Router.Online && !b.Router.Online:
		row.Seconds[OutOfReach] = 1
		return row
	case !l.Usable:
		row.Seconds[Offline] = 1
		return row
	case a.Router.ID > b.Router.ID:
		a, b = b, a
	}
	row.Seconds[Online] = 1
	row.Set(Cost, l.Reported)
	if x, y := a.View.Traffic, b.View.Traffic; a.Router.Measured(x) || b.Router.Measured(y) {
		row.Set(In, max(x.In, y.Out))
		row.Set(Out, max(x.Out, y.In))
	}
	if a.View.Quality == nil && b.View.Quality == nil {
		return row
	}
	row.Set(Loss, l.Loss())
	x, y := model.ValueOr(a.View.Quality, wire.Quality{}), model.ValueOr(b.View.Quality, wire.Quality{})
	setIfKnown := func(f Figure, value float64) {
		if value != 0 {
			row.Set(f, value)
		}
	}
	least := func(p, q float64) float64 { return min(cmp.Or(p, q), cmp.Or(q, p)) }
	setIfKnown(RoundTrip, float64(max(x.RoundTrip, y.RoundTrip))/float64(time.Millisecond))
	setIfKnown(Signal, least(float64(x.Signal), float64(y.Signal)))
	setIfKnown(BitRate, least(x.BitRate, y.BitRate))
	return row
}

// pathCost sums the links up to the root of one of the agents' trees. It is NaN if they do not lead there.
func pathCost(r *model.Router, t model.Tree, known *model.Private[*model.Router, float64]) float64 {
	if cost := known.Get(r); cost != nil {
		return *cost
	}
	cost := known.Of(r)
	*cost = math.NaN() // reports of different ages can show a loop
	if r.Actual(t).Root == r.ID {
		*cost = 0
	} else if l := r.ActualLink(t); l != nil {
		*cost = l.Reported + pathCost(l.Other(r), t, known)
	}
	return *cost
}
