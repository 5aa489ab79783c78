package observe

import (
	"errors"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	rememberedBoots = 8
	// overlapTime is how long two runs of one key must be seen together to be
	// two routers. After a restart, the neighbours drop the old run well within it.
	overlapTime = 8 * time.Second
)

// ErrUndecided means that the router that holds the key has not yet had time to answer.
var ErrUndecided = errors.New("another agent may be running with this key")

var errTwin = errors.New("another running agent has this key; delete the key file on one of them")

// run is one start of an agent.
type run struct {
	boot wire.BootID
	name string
}

// twins is the evidence that two routers share a key.
type twins struct {
	oldBoots []wire.BootID
	// replaced is the run whose place the connected one took, and refused the one last turned away.
	replaced, refused run
	refusedAt         time.Time
	// A run that is unlike the present one has been asking for its place between these times.
	claimFirst, claimLast time.Time
	overlap               overlap
}

// overlap is a run that a neighbour hears, though another is connected.
// Routers that share a key share an address, so one of them may never reach the controller.
type overlap struct {
	heard, connected wire.BootID
	witness          *model.Router
	first, last      time.Time
	// pinged means that the router and the witness were, as either's report may be stale.
	pinged bool
}

func (t *twins) restarted(old *wire.Report) {
	t.replaced, t.oldBoots = run{old.Boot, old.Name}, model.Last(append(t.oldBoots, old.Boot), rememberedBoots)
}

func (t *twins) refusedLately(now time.Time) bool {
	return t.refused.name != "" && now.Sub(t.refusedAt) < journal.NoticeTime
}

func (o *Observer) refuse(r *model.Router, twin *wire.Report, now time.Time) {
	e := o.routers.Of(r)
	e.refused, e.refusedAt, r.RefusedTwin = run{twin.Boot, twin.Name}, now, &model.Twin{Name: twin.Name}
}

// CheckRun decides whether a connection may take a router's place. The run that was there first keeps it, for as long as it answers.
func (o *Observer) CheckRun(r *model.Router, report *wire.Report, now time.Time) error {
	switch {
	case report.Boot == r.Report.Boot:
		return nil
	case slices.Contains(o.routers.Of(r).oldBoots, report.Boot):
		return o.checkReturningRun(r, report, now)
	case r.Online && !alike(&r.Report, report):
		return o.checkUnlikeRun(r, report, now)
	}
	return nil // a plain restart never waits
}

// checkReturningRun tells two routers from one that restarts: their runs alternate.
func (o *Observer) checkReturningRun(r *model.Router, report *wire.Report, now time.Time) error {
	e := o.routers.Of(r)
	switch {
	case e.refused.boot != report.Boot && !e.refusedLately(now):
		o.refuse(r, &r.Report, now) // the run that is back was there first
		return nil
	case !r.Connected || !e.pinged.IsZero() && now.Sub(e.pinged) > answerTime:
		return nil
	}
	o.refuse(r, report, now)
	o.ping(r, now)
	return errTwin
}

// checkUnlikeRun keeps a copy from replacing the original.
func (o *Observer) checkUnlikeRun(r *model.Router, report *wire.Report, now time.Time) error {
	e, witnesses := o.routers.Of(r), witnesses(r)
	if e.claimFirst.IsZero() || now.Sub(e.claimLast) > answerTime {
		e.claimFirst = now
		o.ping(r, now)
		for _, w := range witnesses {
			o.ping(w, now)
		}
	}
	e.claimLast = now
	// The copy shares the original's address, and may have taken its connection. Its neighbours still hear it.
	heard, waited := slices.ContainsFunc(witnesses, o.answered), now.Sub(e.claimFirst)
	switch {
	case o.answered(r) || heard && waited >= overlapTime:
		e.claimFirst = time.Time{}
		o.refuse(r, report, now)
		return errTwin
	case heard || waited < answerTime && (r.Connected || len(witnesses) > 0):
		return ErrUndecided
	}
	e.claimFirst = time.Time{}
	return nil
}

func alike(a, b *wire.Report) bool {
	// An interface that has yet to appear has no address.
	same := func(x, y wire.Interface) bool { return x.MAC == y.MAC || x.MAC == [6]byte{} || y.MAC == [6]byte{} }
	return a.Name == b.Name && slices.Equal(a.Prefixes, b.Prefixes) && slices.EqualFunc(a.Interfaces, b.Interfaces, same)
}

// witnesses returns the connected neighbours that report a working link to the router's present run.
func witnesses(r *model.Router) (found []*model.Router) {
	for _, l := range r.Links {
		other := l.Other(r)
		hears := func(view *wire.Link) bool { return works(view) && view.Boot == r.Report.Boot }
		if other.Connected && slices.ContainsFunc(viewsOf(other, r), hears) {
			found = append(found, other)
		}
	}
	return found
}

// findTwins looks for runs that neighbours hear, other than the connected one.
func (o *Observer) findTwins(now time.Time) {
	m := o.mesh
	for _, witness := range m.Routers {
		if !witness.Connected || !witness.Online {
			continue
		}
		for i := range witness.Report.Links {
			if view := &witness.Report.Links[i]; view.Boot != 0 && view.Fault == "" {
				if r := m.Router(view.Neighbour); r != nil && r.Connected && view.Boot != r.Report.Boot {
					o.noteOverlap(r, witness, view.Boot, now)
				}
			}
		}
	}
	for _, r := range m.Routers {
		e := o.routers.Of(r)
		if r.HeardTwin = nil; e.refusedLately(now) {
			continue
		}
		r.RefusedTwin = nil
		if v := &e.overlap; v.pinged && v.last.Equal(now) && o.answered(r) && o.answered(v.witness) {
			r.HeardTwin = &model.Twin{HeardBy: v.witness.ID}
			if e.replaced.boot == v.heard {
				r.HeardTwin.Name = e.replaced.name
			}
		}
	}
}

func (o *Observer) noteOverlap(r, witness *model.Router, heard wire.BootID, now time.Time) {
	v := &o.routers.Of(r).overlap
	switch {
	case v.last.Equal(now):
		return
	case v.heard != heard || v.connected != r.Report.Boot || v.witness != witness || !v.last.Equal(o.mesh.Now):
		*v = overlap{heard: heard, connected: r.Report.Boot, witness: witness, first: now}
	case !v.pinged && now.Sub(v.first) >= overlapTime:
		v.pinged = true
		o.ping(r, now)
		o.ping(witness, now)
	}
	v.last = now
}
