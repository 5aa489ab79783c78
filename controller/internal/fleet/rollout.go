// Package fleet brings each router's settings into line with the operator's orders. It does no I/O, and is told the time.
//
// Every change is a trial, which the agent undoes by itself unless it is told to keep it. That word is given once the
// router has seen no harm for a while, and it and its children have been heard since. An order goes to one router first,
// and to more as more have kept it. If one fails, the order is withdrawn, and those that kept it go back.
package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// Each router that has kept an order makes room for growth more trials of it, up to widest at once.
	growth, widest = 3, 64
	// few trials run at once of what is proven, or is for single routers.
	few = 4
	// A trial begins only at a router heard within freshTime, so that one which has just lost power is not taken for a victim.
	freshTime = 3 * time.Second
	// While a trial of an order takes longer than slowTime, no other begins.
	slowTime = 15 * time.Second
)

// Rollout belongs to the goroutine that owns its mesh.
type Rollout struct {
	mesh    *model.Mesh
	journal *journal.Journal
	routers model.Private[*model.Router, contact]
}

// contact is what this run of the controller has had from a router, and sent to it.
type contact struct {
	heardAt, pingedAt time.Time
	owedPing          bool
	// sent is the last word on the present connection, without its settings.
	sent word
	watch
}

type word struct {
	id         wire.TrialID
	keep, undo bool
}

// New resumes the trials that were stored.
func New(m *model.Mesh, j *journal.Journal, now time.Time) *Rollout {
	o := &Rollout{mesh: m, journal: j}
	for _, r := range m.Routers {
		if r.Trial.Open {
			o.routers.Of(r).watch = watch{began: now, resumed: true}
		}
	}
	return o
}

// Apply carries out an order that has been stored.
func (o *Rollout) Apply(c *Change, now time.Time) {
	c.ApplyTo(o.mesh)
	event := api.Event{Kind: api.EventOperator, Text: c.Outcome.Text}
	if c.Outcome.Node != "" {
		event.Nodes = []api.NodeID{c.Outcome.Node}
	}
	o.journal.Add(now, event)
}

// Connected starts a router's connection afresh.
func (o *Rollout) Connected(r *model.Router) { o.routers.Of(r).sent = word{} }

// Heard takes a message from a router. The report, which is nil for a keepalive, is about to replace its last.
func (o *Rollout) Heard(r *model.Router, report *wire.Report, now time.Time) {
	if o.routers.Of(r).heardAt = now; report != nil && r.Admitted() {
		o.announceVerdict(r, &report.Remote, now)
	}
}

// ping asks a router to speak, unless that has been done since some time.
func (o *Rollout) ping(r *model.Router, since, now time.Time) {
	if c := o.routers.Of(r); c.pingedAt.IsZero() || c.pingedAt.Before(since) {
		c.pingedAt, c.owedPing = now, true
	}
}

// Take returns what a connected router is owed, and counts it as sent.
func (o *Rollout) Take(r *model.Router) (trial *wire.Trial, ping bool) {
	c := o.routers.Of(r)
	ping, c.owedPing = c.owedPing, false
	var next word
	switch remote := &r.Report.Remote; {
	case r.Trial.Open && r.Trial.Boot == r.Report.Boot:
		next = word{id: r.Trial.ID, keep: c.confirmed, undo: c.cutOff != nil}
	case remote.Stage.Open():
		next = word{id: remote.Trial, undo: true}
	}
	if next.id == 0 || next == c.sent {
		return nil, ping
	}
	c.sent, trial = next, &wire.Trial{ID: next.id, Keep: next.keep, Undo: next.undo}
	if !next.keep && !next.undo {
		trial.Settings = r.Trial.Settings
	}
	return trial, ping
}

// Advance judges the trials under way, ends the orders that are proven, and begins more trials.
func (o *Rollout) Advance(now time.Time) {
	m := o.mesh
	var kept []*model.Router
	for _, r := range m.Routers {
		if r.Trial.Open && o.judge(r, now) {
			kept = append(kept, r)
		}
		if r.Connected && follows(r) && !r.Trial.Open {
			o.adopt(r, now)
			o.settle(r)
		}
	}
	if len(kept) > 0 {
		o.journal.Record(now, api.EventSettings, kept, "new settings are kept by %s", model.Names(kept))
	}
	if m.Meta.Fleet.Number > 0 || slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return r.Choices.Settings != nil || r.Trial.ID != 0 }) {
		w := o.survey(now)
		o.finish(w, now)
		o.begin(w, now)
	}
}

// adopt spares the settings of a router that this store has never dealt with, or a lost store would strip the whole mesh.
func (o *Rollout) adopt(r *model.Router, now time.Time) {
	m, kept := o.mesh, r.Report.Remote.Kept
	if r.Trial.ID != 0 || len(kept) == 0 {
		return
	}
	for _, flag := range flagsOf(sorted(without(kept, flagsOf(wanted(m, r))))) {
		if _, err := (agentflags.Config{}).With(kept.Of(flag), flagsMesh(m)); err == nil && checkPrefixes(m, r, kept.Of(flag)) == nil {
			r.Found = overlay(r.Found, kept.Of(flag))
		}
	}
	if r.Trial.ID = 1; len(r.Found) > 0 {
		o.journal.Record(now, api.EventSettings, []*model.Router{r}, "%s came with settings that the store lacks, and keeps them: %s", r.Name(), r.Found)
	}
	m.Touch(r.ID)
}

// settle ends what a router has caught up with.
func (o *Rollout) settle(r *model.Router) {
	if ordered := own(r); (ordered.Open() || r.Trial.Odd) && caughtUp(o.mesh, r) {
		if ordered.Open() {
			ordered.Proven = ordered.Wanted
			r.Choices.Settings = &ordered
		}
		r.Trial.Odd, r.Trial.Failure = false, ""
		o.mesh.Touch(r.ID)
	}
}

// wave is how the routers stand with the last order for all.
type wave struct {
	// proofs counts those that have kept it in a trial, and trying those in any trial. Index 1 counts just gateways and portals.
	proofs, trying [2]int
	// slow means that one of its trials is in trouble.
	slow bool
	// lagging lack their settings, and queued are those that could begin a trial.
	lagging, queued []*model.Router
	following       int
}

// vital routers serve the whole mesh, and have flags that others ignore. So only another such router's trial speaks for them.
func vital(r *model.Router) bool { return r.Report.Portal || r.Report.Uplink != nil }

func count(counts *[2]int, r *model.Router) {
	if counts[0]++; vital(r) {
		counts[1]++
	}
}

func (o *Rollout) survey(now time.Time) (w wave) {
	m := o.mesh
	for _, r := range m.Routers {
		if !follows(r) {
			continue
		}
		w.following++
		switch t := &r.Trial; {
		case t.Open:
			count(&w.trying, r)
			w.lagging = append(w.lagging, r)
			w.slow = w.slow || decisive(m, r) && now.Sub(o.routers.Of(r).began) > slowTime
		case owed(m, r):
			if w.lagging = append(w.lagging, r); r.Online && r.Connected && !r.Report.Remote.Stage.Open() {
				w.queued = append(w.queued, r)
			}
		case t.Fleet == m.Meta.Fleet.Number && slices.Equal(t.Settings, r.Report.Remote.Kept) && caughtUp(m, r):
			count(&w.proofs, r)
		}
	}
	return w
}

// decisive reports whether a router's trial can stop the order for all.
func decisive(m *model.Mesh, r *model.Router) bool {
	return m.Meta.Fleet.Open() && r.Trial.Fleet == m.Meta.Fleet.Number && !r.Trial.Odd
}

// finish leaves an order open until some router has tried it, so that the first to come is a test for the rest.
func (o *Rollout) finish(w wave, now time.Time) {
	fleet := &o.mesh.Meta.Fleet
	awaited := func(r *model.Router) bool { return r.Online || r.Trial.Open || w.proofs[0] == 0 }
	if !fleet.Open() || w.following == 0 || slices.ContainsFunc(w.lagging, awaited) {
		return
	}
	change := describe(fleet.Proven, fleet.Wanted)
	fleet.Proven = fleet.Wanted
	o.journal.Record(now, api.EventSettings, nil, "the roll-out of %s is done: %s", change, tally(o.mesh).text)
}

func (o *Rollout) begin(w wave, now time.Time) {
	if w.slow || len(w.queued) == 0 {
		return
	}
	least := few
	if o.mesh.Meta.Fleet.Open() {
		least = 1
	}
	room := [2]int{min(max(least, growth*w.proofs[0]), widest), max(1, w.proofs[1])}
	o.leastMissedFirst(w.queued)
	var begun []*model.Router
	for _, r := range w.queued {
		if w.trying[0] >= room[0] || vital(r) && w.trying[1] >= room[1] {
			continue
		}
		c := o.routers.Of(r)
		if now.Sub(c.heardAt) < freshTime {
			o.open(r, now)
			begun = append(begun, r)
		} else if o.ping(r, c.heardAt.Add(1), now); now.Sub(c.pingedAt) >= freshTime {
			continue // its turn passes to another
		}
		count(&w.trying, r)
	}
	if len(begun) > 0 {
		o.journal.Record(now, api.EventSettings, begun, "new settings are on trial at %s", model.Names(begun))
	}
}

// leastMissedFirst puts leaves before relays, and gateways and portals last. A lapsed trial is repeated before any other.
func (o *Rollout) leastMissedFirst(routers []*model.Router) {
	children := map[wire.NodeID]int{}
	for _, r := range o.mesh.Routers {
		if r.Online {
			children[r.Report.Backbone.Parent]++
			children[r.Report.Forest.Parent]++
		}
	}
	rank := func(r *model.Router) int {
		switch {
		case r.Trial.Lapses > 0 && repeats(o.mesh, r):
			return 0
		case r.Report.Portal:
			return 3
		case vital(r):
			return 2
		}
		return 1
	}
	slices.SortStableFunc(routers, func(a, b *model.Router) int {
		return cmp.Or(rank(a)-rank(b), children[a.ID]-children[b.ID], model.Compare(a, b))
	})
}

func (o *Rollout) open(r *model.Router, now time.Time) {
	m, last := o.mesh, r.Trial
	next := store.Trial{
		ID: max(max(last.ID, r.Report.Remote.Trial)+1, 1), Settings: wanted(m, r), Boot: r.Report.Boot,
		Fleet: m.Meta.Fleet.Number, Own: own(r).Number, Open: true, Odd: last.Odd,
	}
	if repeats(m, r) {
		next.Lapses = last.Lapses
	}
	r.Trial, o.routers.Of(r).watch = next, watch{began: now}
	if m.Touch(r.ID); next.Settings.Size() > wire.MaxSettings {
		o.fail(r, "its settings would be too long", now) // with those that it was found with, or has taken over
	}
}
