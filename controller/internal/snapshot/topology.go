package snapshot

import (
	"io"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/topology"
)

// Topology returns the graph that plans are made for. Capacities are in Mbit/s, and a usual router's demand is 1.
func (s *Snapshot) Topology() *topology.Graph {
	g := planner.Graph(s.mesh)
	for i, n := range g.Nodes {
		g.Nodes[i].Demand = new(model.ValueOr(n.Demand, 1))
	}
	for i, l := range g.Links {
		if l.Type == topology.TypeMeasuredRadio {
			g.Links[i].Type = "wifi" // the name that maps know
		}
	}
	return g
}

// WriteNetJSON writes that graph, with each router's role and addresses, and the trees that use each link.
func (s *Snapshot) WriteNetJSON(w io.Writer) error {
	m := s.mesh
	return s.Topology().WriteNetJSON(w, topology.WriteOptions{
		Graph: topology.Properties{"plan": m.Plan().Number, "mbit_per_router": m.Settings.Forest.MbitPerRouter},
		Node: func(n topology.Node) topology.Properties {
			live := describe(m, m.Router(model.Unlabel(n.ID)))
			return topology.Properties{"role": live.Role, "address": live.Address, "prefixes": live.Prefixes}
		},
		Link: func(described topology.Link) topology.Properties {
			r := m.Router(model.Unlabel(described.Source))
			for _, l := range r.Links {
				if l.Label == described.ID && l.Other(r).Label == described.Target {
					return topology.Properties{"backbone": l.Carries(model.Backbone), "forest": l.Carries(model.Forest)}
				}
			}
			return nil
		},
	})
}
