// Package snapshot answers questions about a mesh as it was at one moment.
package snapshot

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Snapshot never changes, so any number of goroutines may read it, for as long as they like.
type Snapshot struct {
	mesh    *model.Mesh
	events  journal.Events
	notices journal.Notices
}

// New takes a mesh that nobody will change.
func New(m *model.Mesh, events journal.Events, notices journal.Notices) *Snapshot {
	return &Snapshot{m, events, notices}
}

// Settings returns those in force.
func (s *Snapshot) Settings() configs.Settings { return s.mesh.Settings }

// Events returns all that are kept. They outlast the snapshot without keeping it in memory.
func (s *Snapshot) Events() journal.Events { return s.events }

// Named returns every router with the name or id, and those that they replaced. Any id will do, as a forgotten router's events are kept.
func (s *Snapshot) Named(nameOrID string) (ids []api.NodeID, _ error) {
	if id, err := wire.ParseNodeID(nameOrID); err == nil {
		ids = append(ids, api.NodeID(id.String()))
	}
	for _, r := range s.mesh.Routers {
		if r.Report.Name == nameOrID || string(r.Label) == nameOrID {
			for _, id := range r.IDs() {
				ids = append(ids, api.NodeID(id.String()))
			}
		}
	}
	if ids == nil {
		return nil, fmt.Errorf("%w %q", model.ErrNoSuchNode, nameOrID)
	}
	return ids, nil
}

// History returns the last limit plans.
func (s *Snapshot) History(limit int) []api.PlanSummary {
	return append([]api.PlanSummary{}, model.Last(s.mesh.Plans, limit)...)
}

// Plan returns the plan in force.
func (s *Snapshot) Plan() *api.Plan {
	return describePlan(s.mesh, s.mesh.Plan(), func(r *model.Router) *wire.Plan { return r.Share })
}

// EarlierPlan returns the plan of that number, less the routers that have been forgotten since.
func (s *Snapshot) EarlierPlan(number uint64) (*api.Plan, error) {
	m := s.mesh
	i := slices.IndexFunc(m.Plans, func(p api.PlanSummary) bool { return p.Number == number })
	switch {
	case len(m.Plans) == 0:
		return nil, fmt.Errorf("%w %d: none has been made yet", model.ErrNoSuchPlan, number)
	case i < 0 || number < m.WholeSince():
		return nil, fmt.Errorf("%w %d: plans %d to %d are kept", model.ErrNoSuchPlan, number, max(m.WholeSince(), m.Plans[0].Number), m.Plan().Number)
	}
	return describePlan(m, m.Plans[i], func(r *model.Router) *wire.Plan { return r.ShareIn(number) }), nil
}

func describePlan(m *model.Mesh, summary api.PlanSummary, shareOf func(*model.Router) *wire.Plan) *api.Plan {
	convert := func(r *model.Router, p wire.Placement) api.Placement {
		converted := api.Placement{Root: apiID(m, p.Root), Parent: apiID(m, p.Parent), Link: plannedLink(r, p)}
		for _, id := range p.Backups {
			converted.Backups = append(converted.Backups, apiID(m, id))
		}
		return converted
	}
	plan := &api.Plan{PlanSummary: summary, Nodes: []api.Share{}}
	for _, r := range m.ByName() {
		if s := shareOf(r); s != nil {
			plan.Nodes = append(plan.Nodes, api.Share{
				ID: api.NodeID(r.Label), Name: r.Report.Name, Since: s.ID.Number, Role: string(s.Role),
				Backbone: convert(r, s.Backbone), Forest: convert(r, s.Forest),
			})
		}
	}
	return plan
}

// plannedLink turns the id that a router has for a link into the link's own. They differ beside a released agent.
func plannedLink(r *model.Router, p wire.Placement) api.LinkID {
	if p.Link == 0 {
		return ""
	}
	if l := r.LinkCalled(p.Parent, p.Link); l != nil {
		return api.LinkID(l.Label)
	}
	return api.LinkID(p.Link.String())
}

func apiID(m *model.Mesh, id wire.NodeID) api.NodeID { return api.NodeID(m.Label(id)) }
