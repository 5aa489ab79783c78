// Package mesh joins the parts of the controller that decide things. Each writes its own fields of one [model.Mesh]:
//
//   - inventory: which routers belong, their keys, and the operator's orders and settings
//   - assign: each router's networks and name
//   - observe: what the reports show of routers, links, gateways and traffic
//   - scheduler: when to plan, by one table of triggers
//   - dispatch: the plan in force, and what each agent has been sent
//   - fleet: the flags that are set from afar, and routers' trials of them
//   - shares: each router's fair share of the air
//
// It does no I/O, and is told the time. One goroutine owns a [Mesh], and others read its snapshots.
package mesh

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/assign"
	"github.com/copse-mesh/copse/controller/internal/diagnose"
	"github.com/copse-mesh/copse/controller/internal/dispatch"
	"github.com/copse-mesh/copse/controller/internal/fleet"
	"github.com/copse-mesh/copse/controller/internal/inventory"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/observe"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/scheduler"
	"github.com/copse-mesh/copse/controller/internal/shares"
	"github.com/copse-mesh/copse/controller/internal/snapshot"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
)

// Mesh takes inputs, which only leave marks on it. [Mesh.Advance] draws the conclusions.
type Mesh struct {
	model      *model.Mesh
	journal    *journal.Journal
	inventory  *inventory.Inventory
	assigner   *assign.Assigner
	observer   *observe.Observer
	scheduler  *scheduler.Scheduler
	dispatcher *dispatch.Dispatcher
	shares     *shares.Sharer
	rollout    *fleet.Rollout
	announcer  diagnose.Announcer
	saved      saved
}

// New resumes from a stored state, which is blank but for its series at the first start.
func New(settings configs.Settings, authority *rekey.Authority, stored store.State, now time.Time) *Mesh {
	state, j := model.New(settings, authority.Token(), stored, now), &journal.Journal{Events: slices.Clip(stored.Events)}
	m := &Mesh{model: state, journal: j, saved: saved{plan: state.Plan().Number, event: j.Events.Last()}}
	m.observer = observe.New(state, j, now)
	m.dispatcher = dispatch.New(state, j, now)
	m.shares = shares.New(state)
	m.assigner = assign.New(state, j)
	m.rollout = fleet.New(state, j, now)
	m.scheduler = scheduler.New(state, j, now)
	m.inventory = inventory.New(state, j, authority, now)
	m.relinkAffected(now)
	j.Record(now, api.EventController, nil, "the controller started with %d nodes and plan %d in its store", len(state.Routers), state.Plan().Number)
	return m
}

// Advance brings the mesh up to date with its inputs and with the time.
func (m *Mesh) Advance(now time.Time) {
	m.observer.Advance(now)
	m.inventory.Advance(now)
	m.relinkAffected(now)
	m.assigner.Advance(now)
	m.scheduler.Advance(now)
	m.dispatcher.Advance(now)
	m.shares.Advance(now)
	m.rollout.Advance(now)
	m.announcer.Advance(m.model, m.journal)
}

// Snapshot returns the mesh as it was last advanced, for any goroutine to read.
func (m *Mesh) Snapshot() *snapshot.Snapshot {
	return snapshot.New(m.model.Clone(), m.journal.Events, m.journal.Notices)
}

// Settings returns those in force.
func (m *Mesh) Settings() configs.Settings { return m.model.Settings }

// Size counts the routers that are known.
func (m *Mesh) Size() int { return len(m.model.Routers) }

// Planning reports whether a plan is owed or being made, so that the mesh should be advanced often.
func (m *Mesh) Planning() bool { return m.model.Planning }

// Notices takes the problems that are found outside the mesh.
func (m *Mesh) Notices() *journal.Notices { return &m.journal.Notices }

// Reconfigure takes new settings.
func (m *Mesh) Reconfigure(settings configs.Settings, now time.Time) {
	m.inventory.Reconfigure(settings, now)
	m.relinkAffected(now)
	m.dispatcher.LoadLinks()
	m.scheduler.Reconfigured(now)
}

// relinkAffected follows every call to the inventory that may let routers in, or shut them out.
func (m *Mesh) relinkAffected(now time.Time) {
	for _, r := range m.inventory.TakeAffected() {
		m.observer.Relink(r, now)
		m.assigner.Review()
	}
}

// NextJob returns the planning to start now, if any. Call it after [Mesh.Advance], and give its result to [Mesh.Finish].
func (m *Mesh) NextJob(now time.Time) *scheduler.Job { return m.scheduler.Next(now) }

// Finish takes a job's result. The summary counts no change unless that is a new plan.
func (m *Mesh) Finish(job *scheduler.Job, plans planner.Plans, err error, now time.Time) (plan api.PlanSummary) {
	if job.IsSearch() {
		m.scheduler.Found(plans, err, now)
		return plan
	}
	if err == nil {
		plan = m.dispatcher.Adopt(job.Input, job.Complete(plans), job.Reason, job.EndsSearch(), now)
	}
	m.scheduler.Mended(plan, err, now)
	return plan
}
