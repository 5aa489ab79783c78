// Package dispatch puts plans into force: it cuts them into routers' shares, numbers
// them, keeps the earlier ones, and knows what each connection has been sent. It does no I/O.
package dispatch

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// maxPlanNumber keeps a wild report from using up the numbers.
	maxPlanNumber = 1 << 48
	// Each router keeps its part of one budget of former shares, from which earlier plans are put together again.
	formerShares      = 50_000
	leastFormerShares = 4
	mostFormerShares  = 100
)

// Dispatcher belongs to the goroutine that owns its mesh.
type Dispatcher struct {
	mesh        *model.Mesh
	journal     *journal.Journal
	connections model.Private[*model.Router, connection]
	// issued is the highest plan number known to have been used.
	issued uint64
}

// New resumes from the plan that was stored.
func New(m *model.Mesh, j *journal.Journal, now time.Time) *Dispatcher {
	for _, r := range m.Routers {
		r.OnTrack = now
	}
	d := &Dispatcher{mesh: m, journal: j, issued: m.Plan().Number}
	d.LoadLinks()
	return d
}

// Advance notes which routers follow their shares.
func (d *Dispatcher) Advance(now time.Time) {
	for _, r := range d.mesh.Routers {
		if r.InSync() {
			r.OnTrack = now
		}
	}
}

// Adopt puts mended plans into force. There is a new plan only if some router's share changes.
func (d *Dispatcher) Adopt(in planner.Input, plans planner.Plans, reason string, searched bool, now time.Time) api.PlanSummary {
	m := d.mesh
	summary := api.PlanSummary{Number: d.issued + 1, Time: now.UTC(), Reason: reason, Bridges: len(plans.Backbone.Bridges)}
	shares := Cut(m, plans)
	var moved, reparented []*model.Router
	for _, r := range m.Routers {
		old := r.Share
		share, planned := shares.Of(r)
		// A repair leaves newcomers to the next search, which waits until their neighbours have reported.
		if !planned || old == nil && !searched {
			if old != nil {
				d.replaceShare(r, nil)
				summary.Changed++
			}
			continue
		}
		if old != nil && !m.Meta.RevokedChanged && equivalent(old, &share) {
			continue
		}
		gateway := r.Planned(model.Forest).Root
		if gateway == 0 {
			gateway = r.Report.Forest.Root
		}
		if gateway != 0 && share.Forest.Root != 0 && gateway != share.Forest.Root {
			summary.Moved++
		}
		if old != nil && old.Forest.Root != share.Forest.Root {
			moved = append(moved, r)
		} else if old == nil || !sameHop(old.Forest, share.Forest) || !sameHop(old.Backbone, share.Backbone) {
			reparented = append(reparented, r)
		}
		share.ID, r.OnTrack = wire.PlanID{Series: m.Meta.Series, Number: summary.Number}, now
		d.replaceShare(r, new(share))
		summary.Changed++
	}
	m.Meta.RevokedChanged = false
	if searched {
		m.Meta.Breaches = Breaches(m, in, plans) // a repair's are for the search that follows it to mend
	}
	if summary.Changed > 0 {
		d.issued, m.Plans = summary.Number, model.Last(append(m.Plans, summary), store.MaxPlans)
		d.LoadLinks()
		d.journal.Record(now, api.EventPlan, append(moved, reparented...), "plan %d: %s (%d changed, %d moved to another gateway)",
			summary.Number, summary.Reason, summary.Changed, summary.Moved)
	}
	return summary
}

// replaceShare gives a router its share of the next plan, or none.
func (d *Dispatcher) replaceShare(r *model.Router, share *wire.Plan) {
	m := d.mesh
	m.Meta.WholeSince = m.WholeSince()
	if old := r.Share; old != nil {
		if excess := len(r.Former) + 1 - min(max(formerShares/len(m.Routers), leastFormerShares), mostFormerShares); excess > 0 {
			m.Meta.WholeSince, r.Former = max(m.Meta.WholeSince, r.Former[excess-1].Until), r.Former[excess:]
		}
		kept := wire.Plan{ID: old.ID, Role: old.Role, Backbone: old.Backbone, Forest: old.Forest}
		r.Former = slices.Concat(r.Former, []store.FormerShare{{Share: kept, Until: d.issued + 1}})
	}
	r.Share = share
	m.Touch(r.ID)
}

// LoadLinks works out what the plan in force asks of each link and each gateway.
func (d *Dispatcher) LoadLinks() {
	m := d.mesh
	for _, l := range m.Links {
		l.Load = 0
	}
	var up model.Private[*model.Router, *model.Link]
	for _, r := range m.Routers {
		*up.Of(r) = r.PlannedLink(model.Forest)
	}
	m.GatewayLoads = map[wire.NodeID]float64{}
	for _, r := range m.Routers {
		use := m.ExpectedUse(m.Override(r).Demand)
		m.GatewayLoads[r.Planned(model.Forest).Root] += use
		// The count ends the walk even if stored shares form a loop.
		for l, hops := *up.Of(r), 0; l != nil && hops < len(m.Routers); l, hops = *up.Of(r), hops+1 {
			l.Load, r = l.Load+use, l.Other(r)
		}
	}
	delete(m.GatewayLoads, 0)
}
