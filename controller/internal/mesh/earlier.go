package mesh

import (
	"errors"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Each router keeps its part of one budget of former shares, from which earlier plans are put together again.
const (
	formerShares      = 50_000
	leastFormerShares = 4
	mostFormerShares  = 100
)

// ErrNoSuchPlan means that a plan has not been made, or is no longer kept.
var ErrNoSuchPlan = errors.New("there is no plan")

// replaceShare gives a router its share of the next plan, or none.
func (m *Mesh) replaceShare(n *node, share *wire.Plan) {
	m.meta.WholeSince = m.wholeSince()
	if old := n.Share; old != nil {
		kept := wire.Plan{ID: old.ID, Role: old.Role, Backbone: old.Backbone, Forest: old.Forest}
		// Clipped, as a record on its way to the store shares the list.
		n.Former = append(slices.Clip(n.Former), store.FormerShare{Share: kept, Until: m.issued + 1})
		if excess := len(n.Former) - min(max(formerShares/len(m.nodes), leastFormerShares), mostFormerShares); excess > 0 {
			m.meta.WholeSince = max(m.meta.WholeSince, n.Former[excess-1].Until)
			n.Former = n.Former[excess:]
		}
	}
	n.Share, m.unsaved.nodes[n.ID] = share, true
}

// wholeSince is the oldest plan of which every share is kept. The first release kept only the plan in force.
func (m *Mesh) wholeSince() uint64 {
	if m.meta.WholeSince == 0 {
		return max(1, m.plan().Number)
	}
	return m.meta.WholeSince
}

func (n *node) shareIn(plan uint64) *wire.Plan {
	share := n.Share
	if i := slices.IndexFunc(n.Former, func(f store.FormerShare) bool { return f.Until > plan }); i >= 0 {
		share = &n.Former[i].Share
	}
	if share == nil || share.ID.Number > plan {
		return nil
	}
	return share
}

// Plan returns the plan in force.
func (m *Mesh) Plan() *api.Plan {
	return m.describePlan(m.plan(), func(n *node) *wire.Plan { return n.Share })
}

// EarlierPlan returns the plan of that number, less the routers that have been forgotten since.
func (m *Mesh) EarlierPlan(number uint64) (*api.Plan, error) {
	i := slices.IndexFunc(m.plans, func(p api.PlanSummary) bool { return p.Number == number })
	switch {
	case len(m.plans) == 0:
		return nil, fmt.Errorf("%w %d: none has been made yet", ErrNoSuchPlan, number)
	case i < 0 || number < m.wholeSince():
		return nil, fmt.Errorf("%w %d: plans %d to %d are kept", ErrNoSuchPlan, number, max(m.wholeSince(), m.plans[0].Number), m.plan().Number)
	}
	return m.describePlan(m.plans[i], func(n *node) *wire.Plan { return n.shareIn(number) }), nil
}

func (m *Mesh) describePlan(summary api.PlanSummary, shareOf func(*node) *wire.Plan) *api.Plan {
	convert := func(p wire.Placement) api.Placement {
		converted := api.Placement{Root: m.apiID(p.Root), Parent: m.apiID(p.Parent)}
		for _, id := range p.Backups {
			converted.Backups = append(converted.Backups, m.apiID(id))
		}
		return converted
	}
	plan := &api.Plan{PlanSummary: summary, Nodes: []api.Share{}}
	for _, n := range m.byName() {
		if s := shareOf(n); s != nil {
			plan.Nodes = append(plan.Nodes, api.Share{
				ID: api.NodeID(n.label), Name: n.Report.Name, Since: s.ID.Number, Role: string(s.Role),
				Backbone: convert(s.Backbone), Forest: convert(s.Forest),
			})
		}
	}
	return plan
}

// movedBy lists the routers to which a plan gave another parent or gateway, those that changed gateway first.
func (m *Mesh) movedBy(plan uint64) []*node {
	var moved, reparented []*node
	for _, n := range m.all() {
		was, is := n.shareIn(plan-1), n.Share
		switch {
		case is == nil || is.ID.Number != plan:
		case was != nil && was.Forest.Root != is.Forest.Root:
			moved = append(moved, n)
		case was == nil || was.Forest.Parent != is.Forest.Parent || was.Backbone.Parent != is.Backbone.Parent:
			reparented = append(reparented, n)
		}
	}
	return append(moved, reparented...)
}
