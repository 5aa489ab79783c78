package engine

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology"
)

// Status describes the mesh, taking in every report so far.
func (e *Engine) Status() *api.Status {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.Status(e.advance())
}

// Topology returns the graph that plans are made for, and the status of the same moment.
func (e *Engine) Topology() (*topology.Graph, *api.Status) {
	e.mu.Lock()
	defer e.mu.Unlock()
	status := e.mesh.Status(e.advance())
	return e.mesh.Topology(), status
}

// Plan returns the plan in force.
func (e *Engine) Plan() *api.Plan {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.Plan()
}

// History returns the last limit plans.
func (e *Engine) History(limit int) []api.PlanSummary {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.History(limit)
}

// Events returns the last limit events that the filter picks after a number, and a channel that is closed once there may be more.
func (e *Engine) Events(filter mesh.EventFilter, after uint64, limit int) ([]api.Event, <-chan struct{}) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.FindEvents(filter, after, limit), e.news
}

// Counts returns the totals so far.
func (e *Engine) Counts() Counts {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.counts
}

// Order carries out an operator's order, once it is in the store.
func (e *Engine) Order(action api.Action, order api.Order) (outcome api.Outcome, err error) {
	e.command(func(now time.Time) { outcome, err = e.mesh.Order(action, order, now, e.store.Write) })
	return outcome, err
}

// command runs an operator's change, which writes to the store before it takes effect.
func (e *Engine) command(change func(now time.Time)) {
	e.saving.Lock()
	defer e.saving.Unlock()
	defer e.fileKeys()
	e.mu.Lock()
	defer e.mu.Unlock()
	defer e.hurry()
	now := time.Now()
	e.mesh.Advance(now)
	change(now)
}
