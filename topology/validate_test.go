package topology_test

import (
	"math"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

func TestValidate(t *testing.T) {
	for want, spoil := range map[string]func(*topology.Graph){
		"node 2 has no id":       func(g *topology.Graph) { g.Nodes[1].ID = "" },
		`node "a" appears twice`: func(g *topology.Graph) { g.Nodes[1].ID = "a" },
		"demand is -1":           func(g *topology.Graph) { g.Nodes[0].Demand = new(-1.0) },
		"is not finite":          func(g *topology.Graph) { g.Nodes[0].Position = &topology.Position{X: math.Inf(1)} },
		`there is no node "c"`:   func(g *topology.Graph) { g.Links[0].Target = "c" },
		"joins a node to itself": func(g *topology.Graph) { g.Links[0].Target = "a" },
		"cost is NaN":            func(g *topology.Graph) { g.Links[0].Cost = math.NaN() },
		"max degree -1":          func(g *topology.Graph) { g.Links[0].Systems = []topology.System{{MaxDegree: -1}} },
		"it appears twice":       func(g *topology.Graph) { g.Links = append(g.Links, topology.Link{Source: "b", Target: "a"}) },
	} {
		g := &topology.Graph{Nodes: []topology.Node{{ID: "a"}, {ID: "b"}}, Links: []topology.Link{{Source: "a", Target: "b"}}}
		if err := g.Validate(); err != nil {
			t.Fatal(err)
		}
		spoil(g)
		if err := g.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
