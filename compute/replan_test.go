package compute_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// bystanders counts the nodes that changed parent or gateway, though their old way up did not cross failed.
func bystanders(old, plan *compute.Plan, failed topology.Link) (count int) {
	for v, u := range plan.Parents {
		way := wayUp(old.Parents, v)
		cutOff := slices.Contains(way, failed.Source) && slices.Contains(way, failed.Target)
		if !cutOff && (u != old.Parents[v] || plan.GatewayOf[v] != old.GatewayOf[v]) {
			count++
		}
	}
	return count
}

func TestAFailureMovesFewBystanders(t *testing.T) {
	skipIfShort(t)
	mesh := radioMesh(100, 3, 3)
	for _, objective := range plainObjectives {
		t.Run(objective, func(t *testing.T) {
			opts := compute.Options{Objective: objective, Iterations: 10_000, Roots: []id{"n0"}}
			old := solve(t, mesh, opts)
			opts.Previous, opts.Iterations = old.Parents, 2000
			links, rng := linksInUse(mesh, old.Parents), rand.New(rand.NewPCG(1, 4))
			var moves []int
			for range 9 {
				failed := links[rng.IntN(len(links))]
				damaged := without(mesh, failed)
				for _, opts.RepairOnly = range []bool{true, false} {
					plan := solve(t, damaged, opts)
					if err := newOracle(damaged, opts).spans(plan.Parents, isForest(objective)); err != nil {
						t.Fatal(err)
					}
					if count := bystanders(old, plan, mesh.Links[failed]); !opts.RepairOnly {
						moves = append(moves, count)
					} else if count > 0 {
						t.Errorf("the repair of %v moves %d bystanders", mesh.Links[failed], count)
					}
				}
			}
			if slices.Sort(moves); moves[len(moves)/2] > 3 {
				t.Errorf("replanning moves %v bystanders; the median should be at most 3", moves)
			}
		})
	}
}

func TestReplanningMendsAPoorPlan(t *testing.T) {
	mesh := radioMesh(100, 3, 3)
	for _, objective := range []string{"mab", "mst", "balance"} {
		poor := solve(t, mesh, compute.Options{Objective: objective, Algorithm: "shortest"})
		plan := solve(t, mesh, compute.Options{Objective: objective, Previous: poor.Parents, Iterations: 5000})
		if !plan.Improves(poor, 0.05) || poor.Improves(plan, 0) || plan.Moved == 0 {
			t.Errorf("%s goes from %v to %v in %d moves", objective, poor.Value, plan.Value, plan.Moved)
		}
	}
}

func TestReplanningWeighsAChangeOfGatewayMost(t *testing.T) {
	// The link from v to its parent has gone. Either way back gives a peak of 4, and H's is a little cheaper.
	mesh := sketch("G-a G-b H-x H-y v-b:1.5 v-x")
	previous := compute.Parents{"G": "", "H": "", "a": "G", "b": "G", "x": "H", "y": "H", "v": "a"}
	want := maps.Clone(previous)
	want["v"] = "b"
	for _, repair := range []bool{true, false} {
		if plan := quickly(t, mesh, compute.Options{Previous: previous, RepairOnly: repair}); !maps.Equal(plan.Parents, want) || plan.Moved != 1 {
			t.Errorf("%s gives %v", plan.Algorithm, plan.Parents)
		}
	}
	if plan := quickly(t, mesh, compute.Options{}); plan.Parents["v"] != "x" {
		t.Errorf("a fresh plan hangs v from %s", plan.Parents["v"])
	}
}

func TestFairnessIsRestoredNearTheFailure(t *testing.T) {
	skipIfShort(t)
	mesh := radioMesh(1000, 20, 3)
	opts := compute.Options{Objective: "forest", Fairness: new(0.8), Iterations: 20_000}
	old := solve(t, mesh, opts)
	opts.Previous, opts.Iterations = old.Parents, 5000
	var moves []int
	for _, failed := range linksInUse(mesh, old.Parents) {
		damaged := without(mesh, failed)
		if opts.RepairOnly = true; len(solve(t, damaged, opts).Breaches) == 0 {
			continue
		}
		opts.RepairOnly = false
		if plan := solve(t, damaged, opts); len(plan.Breaches) == 0 {
			moves = append(moves, bystanders(old, plan, mesh.Links[failed]))
		}
		if len(moves) == 9 {
			break
		}
	}
	if slices.Sort(moves); len(old.Breaches) > 0 || len(moves) < 9 || moves[len(moves)/2] > 3 {
		t.Errorf("from breaches %v, fair plans move %v bystanders; the median should be at most 3", old.Breaches, moves)
	}
}
