package compute_test

import (
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// figureOne is Morgan and Grout's ADD, done the slow and obvious way.
func figureOne(o *oracle) compute.Parents {
	parents := compute.Parents{}
	for len(parents) < len(o.nodes) {
		var bridge id
		most := 0
		for _, n := range o.mesh.Nodes {
			unspanned := 0
			for u := range o.links[n.ID] {
				if _, spanned := parents[u]; !spanned {
					unspanned++
				}
			}
			if _, spanned := parents[n.ID]; (spanned || len(parents) == 0) && unspanned > most {
				bridge, most = n.ID, unspanned
			}
		}
		if len(parents) == 0 {
			parents[bridge] = ""
		}
		for u := range o.links[bridge] {
			if _, spanned := parents[u]; !spanned {
				parents[u] = bridge
			}
		}
	}
	return parents
}

func TestADDFollowsThePaper(t *testing.T) {
	for seed := range uint64(20) {
		mesh := meshgen.Geometric{Nodes: 60, Reach: 0.3, Sight: 0.7, Seed: seed}.Connected()
		plan := solve(t, mesh, compute.Options{Objective: "mab", Algorithm: "add"})
		if want := figureOne(newOracle(mesh, compute.Options{})); !maps.Equal(plan.Parents, want) {
			t.Errorf("seed %d: parents %v, want %v", seed, plan.Parents, want)
		}
	}
}

func TestSearchesForBridgesRank(t *testing.T) {
	skipIfShort(t)
	total := map[string]float64{}
	for seed := range uint64(4) {
		mesh := meshgen.Geometric{Nodes: 150, Reach: 0.25, Sight: 0.5, Seed: seed}.Connected()
		for name, opts := range map[string]compute.Options{
			"add":     {Algorithm: "add"},
			"one":     {Algorithm: "ts", Tabu: compute.Tabu{Depth: 1, Restarts: 1}},
			"starts":  {Algorithm: "ts", Tabu: compute.Tabu{Candidates: 1, Restarts: 5}},
			"A":       {Algorithm: "ts", Tabu: compute.Tabu{Preset: "A"}},
			"D":       {Algorithm: "ts", Tabu: compute.Tabu{Preset: "D", Delta: math.Inf(1)}},
			"sa":      {Algorithm: "sa"},
			"default": {},
		} {
			opts.Objective, opts.Iterations = "mab", 10_000
			total[name] += solve(t, mesh, opts).Value
		}
	}
	if total["one"] != total["add"] {
		t.Errorf("one pass of TS is not ADD: %v", total)
	}
	for _, pair := range [][2]string{{"starts", "add"}, {"A", "starts"}, {"D", "A"}, {"sa", "add"}, {"default", "D"}} {
		if total[pair[0]] >= total[pair[1]] {
			t.Errorf("%s does not beat %s: %v", pair[0], pair[1], total)
		}
	}
}

func TestDROPLeavesNoSpareBridge(t *testing.T) {
	mesh := meshgen.Geometric{Nodes: 60, Degree: 8, Seed: 1}.Connected()
	bridges := solve(t, mesh, compute.Options{Objective: "mab", Algorithm: "drop"}).Bridges
	for _, spare := range bridges {
		for i, n := range mesh.Nodes {
			mesh.Nodes[i].NeverBridge = n.ID == spare || !slices.Contains(bridges, n.ID)
		}
		if plan := solve(t, mesh, compute.Options{Objective: "mab", RepairOnly: true}); len(plan.Breaches) == 0 {
			t.Errorf("the other bridges can do without %s", spare)
		}
	}
}

func TestGLBRTakesShortestPathsAndTheLighterBranch(t *testing.T) {
	opts := compute.Options{Objective: "forest", Algorithm: "glbr"}
	mesh := sketch("G-a G-b a-w a-x a-y a-z b-w b-x b-y b-z")
	if plan := quickly(t, mesh, opts); plan.Value != 10 || plan.Gateways[0].Fairness != 1 {
		t.Errorf("flow %v and %+v, want 10 and even branches", plan.Value, plan.Gateways)
	}
	mesh = sketch("G-a G-b a-x b-y y-x")
	mesh.Links[0].Capacity = 1
	if plan := quickly(t, mesh, opts); plan.Parents["x"] != "y" {
		t.Errorf("x does not go round the full link: %v", plan.Parents)
	}
	for seed := range uint64(10) {
		mesh = meshgen.Geometric{Nodes: 60, Degree: 8, Gateways: 3, Seed: seed}.Connected()
		if got, want := quickly(t, mesh, opts).Value, shortestFlow(mesh); got != want {
			t.Errorf("seed %d: flow %v, want %v", seed, got, want)
		}
	}
}

func shortestFlow(mesh *topology.Graph) (flow float64) {
	for _, hops := range newOracle(mesh, compute.Options{}).nearest {
		flow += hops
	}
	return flow
}

func TestFairForestsAreNearTheirBound(t *testing.T) {
	skipIfShort(t)
	raised, rescued := 0, 0
	for seed := range uint64(8) {
		mesh := meshgen.Geometric{Nodes: 50, Degree: 10, Gateways: 2, Seed: seed}.Connected()
		opts := compute.Options{Objective: "forest", Iterations: 5000}
		plan := solve(t, mesh, opts)
		audit(t, newOracle(mesh, opts), plan)
		if least := shortestFlow(mesh); plan.Bound == nil || *plan.Bound < least {
			t.Fatalf("seed %d: bound %v is below the shortest paths' %v", seed, plan.Bound, least)
		} else if *plan.Bound > least {
			raised++
		}
		if opts.Algorithm = "glbr"; len(solve(t, mesh, opts).Breaches) > 0 && len(plan.Breaches) == 0 {
			rescued++
		}
	}
	if raised == 0 || rescued == 0 {
		t.Errorf("subgradient steps raised %d bounds, and the default was fair on %d meshes where GLBR was not", raised, rescued)
	}
	for side, gateways := range map[int][]int{7: {24}, 10: {22, 77}, 12: {39, 44, 99, 104}} {
		if plan := solve(t, meshgen.Grid(side, gateways...), compute.Options{Objective: "forest", Iterations: 10_000}); or(plan.Gap, 1) >= 0.05 {
			t.Errorf("a grid of side %d has the gap %v; the paper's are under 0.05", side, or(plan.Gap, 1))
		}
	}
}
