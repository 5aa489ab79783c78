package compute_test

import (
	"context"
	"errors"
	"maps"
	"runtime"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// forever is a budget that would outlast the test's own timeout.
const forever = 24 * time.Hour

func radioMesh(nodes, gateways int, seed uint64) *topology.Graph {
	return meshgen.Geometric{Nodes: nodes, Degree: 10, Gateways: gateways, ETX: true, Seed: seed}.Connected()
}

func eachAlgorithm(t *testing.T, run func(*testing.T, compute.Options)) {
	for _, objective := range plainObjectives {
		for _, algorithm := range algorithmsOf(t, objective) {
			t.Run(objective+"/"+algorithm, func(t *testing.T) {
				run(t, compute.Options{Objective: objective, Algorithm: algorithm, WeakLink: new(0.0)})
			})
		}
	}
}

func TestSearchesEndWithTheirBudget(t *testing.T) {
	mesh := radioMesh(80, 4, 1)
	eachAlgorithm(t, func(t *testing.T, opts compute.Options) {
		o := newOracle(mesh, opts)
		for _, opts.Time = range []time.Duration{1, 5 * time.Millisecond} {
			audit(t, o, solve(t, mesh, opts))
		}
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		opts.Time = forever
		// On a busy machine the timer may fire before Solve begins.
		defer time.AfterFunc(10*time.Millisecond, cancel).Stop()
		if plan, err := compute.Solve(ctx, mesh, opts); err == nil {
			audit(t, o, plan)
		} else if !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
}

func TestCancellingKeepsTheBestPlan(t *testing.T) {
	mesh := radioMesh(300, 4, 1)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	greedy := solve(t, mesh, compute.Options{Objective: "mab", Algorithm: "add"})
	var heard []compute.Progress
	opts := compute.Options{Objective: "mab", Time: forever, Progress: func(p compute.Progress) {
		if heard = append(heard, p); p.Value < greedy.Value {
			cancel()
		}
	}}
	plan, err := compute.Solve(ctx, mesh, opts)
	if err != nil || plan.Value >= greedy.Value || plan.Value > heard[len(heard)-1].Value {
		t.Fatalf("plan %+v, %v after progress %+v", plan, err, heard)
	}
	for i, p := range heard[1:] {
		if was := heard[i]; p.Value > was.Value || p.Bound < was.Bound || p.Elapsed < was.Elapsed || p.Part != 1 || p.Parts != 1 {
			t.Errorf("progress %+v follows %+v", p, was)
		}
	}
	if _, err := compute.Solve(ctx, mesh, opts); !errors.Is(err, context.Canceled) {
		t.Errorf("an ended context gives %v", err)
	}
}

func TestSearchesStopAtAProvenOptimum(t *testing.T) {
	for objective, mesh := range map[string]*topology.Graph{
		"mab": meshgen.Grid(3), "mst": meshgen.Grid(5), "mmp": meshgen.Grid(5), "mmbp": meshgen.Grid(5),
		"forest": meshgen.Grid(9, 20, 60), "balance": meshgen.Grid(8, 9, 54),
	} {
		if plan := solve(t, mesh, compute.Options{Objective: objective, Time: forever}); !plan.Optimal || *plan.Gap != 0 || *plan.Bound != plan.Value {
			t.Errorf("%s stopped at %v with the bound %v", objective, plan.Value, plan.Bound)
		}
	}
}

func TestIterationsGiveTheSamePlanOnAnyCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	mesh := radioMesh(120, 4, 2)
	eachAlgorithm(t, func(t *testing.T, opts compute.Options) {
		opts.Iterations, opts.Seed = 600, 7
		runtime.GOMAXPROCS(1)
		one := solve(t, mesh, opts)
		runtime.GOMAXPROCS(5)
		if many := solve(t, mesh, opts); !maps.Equal(one.Parents, many.Parents) || or(one.Bound, 0) != or(many.Bound, 0) {
			t.Errorf("one core gives %v, and five another plan of %v", one.Value, many.Value)
		}
	})
}

func TestMemoryIsLinearInLinks(t *testing.T) {
	small, large := radioMesh(500, 10, 1), radioMesh(4000, 80, 1)
	for _, objective := range []string{"mab", "forest", "balance"} {
		perLink := func(mesh *topology.Graph) float64 {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			solve(t, mesh, compute.Options{Objective: objective, Iterations: 20})
			runtime.ReadMemStats(&after)
			return float64(after.TotalAlloc-before.TotalAlloc) / float64(len(mesh.Links))
		}
		if few, many := perLink(small), perLink(large); many > 2*few {
			t.Errorf("%s allocates %.0f bytes a link on a small mesh, and %.0f on a large one", objective, few, many)
		}
	}
}
