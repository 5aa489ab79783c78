package planner

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/topology"
)

// bridgedGrid has gateways at these places.
func bridgedGrid(side int, gateways ...int) Input {
	in, _ := grid(side)
	in.Bridged, in.Forest, in.Gateways = true, &Tree{}, len(gateways)
	for i := range in.Graph.Nodes {
		in.Graph.Nodes[i].Gateway = slices.Contains(gateways, i)
	}
	return in
}

func searched(t *testing.T, p Planner, in Input) Plans {
	t.Helper()
	found, err := p.Search(t.Context(), in, true, 1)
	if err == nil {
		found, err = p.Mend(in.With(found))
	}
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func checkWithin(t *testing.T, in Input, plans Plans) {
	t.Helper()
	backbone := plans.Backbone.Parents
	for child, parent := range plans.Forest.Parents {
		if parent != "" && backbone[child] != parent && backbone[parent] != child {
			t.Fatalf("the forest's link from %s to %s is not in the backbone", child, parent)
		}
	}
	if len(backbone) != len(in.Graph.Nodes) || backbone[in.Roots[0]] != "" {
		t.Fatalf("the backbone has %d of %d routers, and its root the parent %q", len(backbone), len(in.Graph.Nodes), backbone[in.Roots[0]])
	}
}

func TestABridgedForestLiesInTheBackboneThroughRepairs(t *testing.T) {
	for seed := range uint64(12) {
		random, p := rand.New(rand.NewPCG(seed, 0)), Planner{Settings: configs.Default(), Iterations: 300}
		in := bridgedGrid(6, random.Perm(36)[:1+seed%3]...)
		if seed%4 == 3 {
			p.Settings.Backbone.Objective = "mst"
		}
		plans := searched(t, p, in)
		for range 8 {
			checkWithin(t, in, plans)
			in = in.With(plans)
			if again, err := p.Mend(in); err != nil || !maps.Equal(again.Backbone.Parents, plans.Backbone.Parents) || !maps.Equal(again.Forest.Parents, plans.Forest.Parents) {
				t.Fatalf("seed %d: a repair of nothing changed the plan: %v", seed, err)
			}
			cut := random.IntN(len(in.Graph.Links))
			in.Graph.Links = slices.Delete(in.Graph.Links, cut, cut+1)
			var err error
			if plans, err = p.Mend(in); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
	}
}

func TestBridgedGatewaysAreBalancedOverFewRelays(t *testing.T) {
	p, in := Planner{Settings: configs.Default(), Iterations: 2000}, bridgedGrid(8, 0, 21)
	spared := in.Graph.Nodes[27].ID
	in.Graph.Nodes[27].NeverBridge = true
	bridged := searched(t, p, in)
	in.Bridged = false
	routed := searched(t, p, in)
	for _, g := range bridged.Forest.Gateways {
		if g.Load > 34 {
			t.Errorf("%s has %v of 64 routers", g.ID, g.Load)
		}
	}
	if len(bridged.Forest.Bridges) >= len(routed.Forest.Bridges) || slices.Contains(bridged.Backbone.Bridges, spared) {
		t.Errorf("route mode's forest has %d relays, and bridge mode's these %d: %v", len(routed.Forest.Bridges), len(bridged.Forest.Bridges), bridged.Backbone.Bridges)
	}
}

// The gateway hears every router, but the far ones only at a rate that would take all the air.
func TestRatesCountForMoreThanRelaysOnlyWhereRadiosGiveThem(t *testing.T) {
	for _, figures := range []bool{false, true} {
		in := Input{Graph: &topology.Graph{Metric: topology.MetricETX}, Backbone: &Tree{}, Forest: &Tree{}, Bridged: true, Gateways: 1, Roots: []id{"g"}}
		in.Graph.Nodes = []topology.Node{{ID: "g", Gateway: true}, {ID: "near"}, {ID: "far"}}
		in.Graph.Links = []topology.Link{{Source: "g", Target: "near", Cost: 1}, {Source: "near", Target: "far", Cost: 1}, {Source: "g", Target: "far", Cost: 1.5}}
		want := id("g")
		if figures {
			want, in.Load = "near", &Load{Weight: map[id]float64{"g": 1, "near": 1, "far": 1}}
			for i, capacity := range []float64{30, 30, 3} {
				in.Graph.Links[i].Type, in.Graph.Links[i].Capacity = topology.TypeMeasuredRadio, capacity
			}
		}
		p := Planner{Settings: configs.Default(), Iterations: 200}
		p.Settings.Forest.Objective = ByTraffic
		plans := searched(t, p, in)
		if checkWithin(t, in, plans); plans.Backbone.Parents["far"] != want {
			t.Errorf("with figures %v, the backbone is %v", figures, plans.Backbone.Parents)
		}
	}
}
