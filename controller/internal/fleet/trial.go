package fleet

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// childTime is how long a router's children may take to be heard, once it has found its new settings sound.
	childTime = 20 * time.Second
	// A change is to blame for a loss that ends within returnTime of its undoing. A longer one may have had another cause.
	returnTime = 20 * time.Second
	// After mostLapses trials that showed nothing, the settings are blamed all the same.
	mostLapses = 2
)

// watch is what this run of the controller has seen of a router's trial.
type watch struct {
	began time.Time
	// resumed means that it began under another run, whose end may have spoilt it.
	resumed bool
	// soundAt is when the router was first heard to find its settings sound.
	soundAt   time.Time
	confirmed bool
	// cutOff are the children for whose sake it was called off, at cancelledAt.
	cutOff      []*model.Router
	cancelledAt time.Time
}

// judge moves an open trial on, and reports whether it has ended with the settings kept.
func (o *Rollout) judge(r *model.Router, now time.Time) (kept bool) {
	m, t, remote, w := o.mesh, &r.Trial, &r.Report.Remote, &o.routers.Of(r).watch
	late := now.Sub(w.began) > wire.TrialTime+returnTime
	var stage wire.TrialStage
	if remote.Trial == t.ID {
		stage = remote.Stage
	}
	switch {
	case slices.Equal(remote.Kept, t.Settings):
		t.Lapses = 0
		o.end(r)
		return true
	case !follows(r) || !stillWanted(m, r):
		o.end(r)
	case w.cutOff != nil:
		o.awaitReturn(r, w, now)
	case r.Report.Boot != t.Boot:
		o.lapse(r, "it restarted during the trial", now)
	case stage == wire.TrialRefused, stage == wire.TrialHarmful:
		o.fail(r, printable.String(remote.Reason), now)
	case stage > wire.TrialSound && w.resumed:
		o.end(r)
	case stage > wire.TrialSound && (late || !w.soundAt.IsZero()):
		o.lapse(r, printable.String(remote.Reason), now)
	case stage > wire.TrialSound:
		o.fail(r, printable.String(remote.Reason), now)
	case late && (!decisive(m, r) || r.Choices.Drained):
		o.lapse(r, "it has not been heard since", now)
	case late && !t.Overdue:
		t.Overdue = true
		m.Touch(r.ID)
	case stage == wire.TrialSound && r.Connected && !w.confirmed:
		o.askChildren(r, w, now)
	}
	return false
}

// stillWanted reports whether no order since has taken back any of what a router is trying.
func stillWanted(m *model.Mesh, r *model.Router) bool {
	return !overlap(r.Report.Remote.Kept.Changes(r.Trial.Settings), r.Trial.Settings.Changes(wanted(m, r)))
}

// askChildren is enough, as whoever a change cuts off reached the controller by way of the router, and so of one of them.
func (o *Rollout) askChildren(r *model.Router, w *watch, now time.Time) {
	if w.soundAt.IsZero() {
		w.soundAt = now
	}
	var silent []*model.Router
	for _, id := range r.Report.Remote.Behind {
		if child := o.mesh.Router(id); child != nil && child.Admitted() && !child.Choices.Drained && o.routers.Of(child).heardAt.Before(w.soundAt) {
			o.ping(child, w.soundAt, now)
			silent = append(silent, child)
		}
	}
	if w.confirmed = len(silent) == 0; !w.confirmed && now.Sub(w.soundAt) > childTime {
		w.cutOff, w.cancelledAt = silent, now
	}
}

func (o *Rollout) awaitReturn(r *model.Router, w *watch, now time.Time) {
	back := func(child *model.Router) bool {
		return o.mesh.Router(child.ID) == child && o.routers.Of(child).heardAt.After(w.cancelledAt)
	}
	switch names := model.Names(w.cutOff); {
	case slices.ContainsFunc(w.cutOff, back):
		o.fail(r, "it cut off "+names, now)
	case now.Sub(w.cancelledAt) > 2*returnTime: // they have to find their parent again first
		o.lapse(r, "nothing was heard from "+names+" behind it; repair or drain that", now)
	}
}

func (o *Rollout) end(r *model.Router) {
	r.Trial.Open, r.Trial.Overdue, o.routers.Of(r).watch = false, false, watch{}
	o.mesh.Touch(r.ID)
}

// lapse ends a trial that has shown nothing, so that there will be another.
func (o *Rollout) lapse(r *model.Router, reason string, now time.Time) {
	if r.Trial.Lapses++; r.Trial.Lapses >= mostLapses {
		o.fail(r, reason, now)
		return
	}
	o.end(r)
	o.journal.Record(now, api.EventSettings, []*model.Router{r}, "%s will try %s again, as this may have had another cause: %s",
		r.Name(), describe(r.Report.Remote.Kept, r.Trial.Settings), reason)
}

// fail withdraws the open orders that the router was trying. Settings that have suited the others stand, and this router does without.
func (o *Rollout) fail(r *model.Router, reason string, now time.Time) {
	m, tried := o.mesh, r.Report.Remote.Kept.Changes(r.Trial.Settings)
	blamed := func(ordered store.Ordered) bool { return overlap(tried, ordered.Proven.Changes(ordered.Wanted)) }
	withdraw := func(ordered store.Ordered, whom string) store.Ordered {
		flags, others := joinBatches(ordered, tried)
		left := without(ordered.Wanted, flags)
		for _, flag := range flags {
			left = overlay(left, ordered.Proven.Of(flag))
		}
		text := fmt.Sprintf("%s for %s is withdrawn, as it failed at %s: %s", describe(left, ordered.Wanted), whom, r.Name(), reason)
		o.journal.Record(now, api.EventSettings, []*model.Router{r}, "%s", text)
		return store.Ordered{Number: ordered.Number, Wanted: left, Proven: ordered.Proven, Batches: others, Withdrawal: text, WithdrawnAt: now.UTC()}
	}
	o.end(r)
	switch {
	case blamed(own(r)):
		r.Choices.Settings = new(withdraw(own(r), r.Name()))
	case blamed(m.Meta.Fleet) && !r.Trial.Odd:
		m.Meta.Fleet = withdraw(m.Meta.Fleet, "all routers")
	default:
		r.Trial.Failure, r.Trial.Odd = reason, true
	}
}

// announceVerdict tells of each change that a router has refused or undone, even one whose order is gone by now.
func (o *Rollout) announceVerdict(r *model.Router, remote *wire.Remote, now time.Time) {
	if was := &r.Report.Remote; remote.Stage < wire.TrialRefused || was.Trial == remote.Trial && was.Stage == remote.Stage {
		return
	}
	deed, change := "undid", "new settings"
	if remote.Stage == wire.TrialRefused {
		deed = "refused"
	}
	if remote.Trial == r.Trial.ID && !slices.Equal(remote.Kept, r.Trial.Settings) {
		change = describe(remote.Kept, r.Trial.Settings)
	}
	o.journal.Record(now, api.EventSettings, []*model.Router{r}, "%s %s %s: %s", r.Name(), deed, change, printable.String(remote.Reason))
}
