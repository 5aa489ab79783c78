package snapshot

import (
	"context"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/topology"
)

// PlanNumber is that of the plan in force.
func (s *Snapshot) PlanNumber() uint64 { return s.mesh.Plan().Number }

// Advise searches for what to build, which takes seconds.
func (s *Snapshot) Advise(ctx context.Context, progress func(compute.Progress)) (*compute.Advice, error) {
	m := s.mesh
	g, opts := planner.ForAdvice(m)
	places := map[topology.NodeID]*topology.Position{}
	for _, r := range m.Routers {
		if at := describe(m, r).Position; at != nil {
			places[r.Label] = &topology.Position{X: at.Longitude, Y: at.Latitude, Geographic: true}
		}
	}
	for i, n := range g.Nodes {
		g.Nodes[i].Position = places[n.ID]
	}
	var faint []compute.Link
	for _, l := range m.Links {
		if !l.Usable && (l.A.View != nil || l.B.View != nil) {
			faint = append(faint, compute.Link{Source: l.A.Router.Label, Target: l.B.Router.Label})
		}
	}
	opts.Progress = progress
	return compute.Advise(ctx, g, opts, faint...)
}
