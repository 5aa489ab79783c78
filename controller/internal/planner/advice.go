package planner

import (
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/topology"
)

// ForAdvice describes the mesh with every router busy, and without drains or pins, since what is built outlasts both.
func ForAdvice(m *model.Mesh) (*topology.Graph, compute.Options) {
	g, load := Graph(m), Load{Weight: map[id]float64{}, Uplinks: map[id]float64{}}
	for _, r := range m.Routers {
		load.Weight[r.Label], load.Uplinks[r.Label] = BusyWeight, r.Profile.Uplink
	}
	load.apply(g)
	for i, n := range g.Nodes {
		state := m.Router(model.Unlabel(n.ID)).Gateway
		g.Nodes[i].Gateway = state.Up && !state.Outranked
		g.Nodes[i].NeverBridge = false // it binds the backbone alone
	}
	return g, compute.Options{WeakLink: new(weakForRates(g, m.Settings.WeakLink)), SpareCore: true}
}
