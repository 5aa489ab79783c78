package compute_test

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func planWithin(t *testing.T, mesh *topology.Graph, opts compute.Options) *compute.Plan {
	t.Helper()
	plan, err := compute.Solve(t.Context(), mesh, opts)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func sameCost(a, b float64) bool { return math.Abs(a-b) <= 1e-9*math.Abs(b) }

// check holds any algorithm's plan to the oracle; best also demands the optimum.
func (c limitCase) check(plan *compute.Plan, cheapest float64, smallest int, best bool) error {
	got := c.judge(c.linksOf(plan))
	valid := got.size <= c.limit() && !math.IsInf(got.cost, 1)
	// A root that may not relay has its one link chosen greedily.
	best = best && (c.opts.Roots == nil || !c.mesh.Nodes[c.roots[0]].NeverBridge)
	switch {
	case !got.spans:
		return fmt.Errorf("the plan %v does not span the mesh by way of relays", plan.Parents)
	case valid != (len(plan.Breaches) == 0):
		return fmt.Errorf("valid is %v, but the breaches are %+v", valid, plan.Breaches)
	case plan.Bound != nil && *plan.Bound > cheapest && !sameCost(*plan.Bound, cheapest):
		return fmt.Errorf("the bound %v is over the optimum %v", *plan.Bound, cheapest)
	case valid && !sameCost(plan.Value, got.cost):
		return fmt.Errorf("the value is %v, but the links cost %v", plan.Value, got.cost)
	case valid && best && !sameCost(plan.Value, cheapest):
		return fmt.Errorf("the value is %v, but the optimum is %v", plan.Value, cheapest)
	case valid:
		return nil
	}
	// Hops are decided exactly by every algorithm; degrees are NP-hard.
	b, decidable := plan.Breaches[0], c.opts.Objective != "degree"
	switch possible := !math.IsInf(cheapest, 1); {
	case possible && (b.Impossible || best || decidable):
		return fmt.Errorf("a tree costs %v, but: %s", cheapest, b.Message)
	case decidable && (!b.Impossible || b.WorkingLimit != smallest):
		return fmt.Errorf("the smallest limit is %d, but the breach is %+v", smallest, b)
	case decidable && !strings.HasSuffix(b.Message, fmt.Sprint("that works is ", smallest)):
		return fmt.Errorf("the smallest limit is %d, but: %s", smallest, b.Message)
	case b.WorkingLimit > 0 && (b.WorkingLimit != got.size || math.IsInf(got.cost, 1)):
		return fmt.Errorf("the plan does not meet its working limit: %+v", b)
	case strings.Contains(b.Message, "that works") && b.WorkingLimit > max(smallest, c.opts.MaxDegree+1):
		return fmt.Errorf("the smallest limit is %d, but: %s", smallest, b.Message)
	case len(b.Nodes) == 0:
		return fmt.Errorf("the breach %+v names no node", b)
	}
	return nil
}

func TestLimitsAgreeWithBruteForce(t *testing.T) {
	for _, name := range []string{"diameter", "hops", "degree"} {
		t.Run(name, func(t *testing.T) {
			objective, err := compute.LookupObjective(name)
			if err != nil {
				t.Fatal(err)
			}
			for seed := range uint64(150) {
				c := newLimitCase(seed, name)
				cheapest, smallest := c.bruteForce()
				for i, algorithm := range objective.Algorithms {
					if algorithm.Name == "exact" || algorithm.Name == "shortest" {
						continue
					}
					opts := c.opts
					if opts.Algorithm, opts.Iterations = algorithm.Name, 12; i == 0 {
						opts.Iterations = 300
					}
					if err := c.check(planWithin(t, c.mesh, opts), cheapest, smallest, i == 0); err != nil {
						t.Errorf("seed %d, %s: %v", seed, algorithm.Name, err)
					}
				}
				opts := c.opts
				opts.RepairOnly, opts.Previous = true, compute.Parents{}
				for _, l := range c.mesh.Links[:len(c.mesh.Links)*3/4] {
					opts.Previous[l.Target] = l.Source
				}
				repaired := planWithin(t, c.mesh, opts)
				if err := c.check(repaired, cheapest, smallest, false); err != nil {
					t.Errorf("seed %d, repair: %v", seed, err)
				}
				// The controller reports what Evaluate says, so that must know what is impossible too.
				judged, err := compute.Evaluate(c.mesh, repaired.Parents, c.opts)
				if err != nil {
					t.Fatal(err)
				}
				if diff := cmp.Diff(repaired.Breaches, judged.Breaches); diff != "" {
					t.Errorf("seed %d: Evaluate judges the repair otherwise:\n%s", seed, diff)
				}
			}
		})
	}
}

// limited lists an option set for each objective that binds on limitedMesh.
var limited = []compute.Options{
	{Objective: "diameter", MaxDiameter: 13},
	{Objective: "hops", MaxHops: 8, Roots: []topology.NodeID{"n3"}},
	{Objective: "hops", MaxHops: 7},
	{Objective: "degree", MaxDegree: 3},
}

func limitedMesh() *topology.Graph {
	return meshgen.Geometric{Nodes: 80, Degree: 12, Gateways: 3, ETX: true, Seed: 2}.Connected()
}

func TestLimitsHoldOnASparseMeshAndRepeat(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	mesh := limitedMesh()
	for _, opts := range limited {
		objective, _ := compute.LookupObjective(opts.Objective)
		for _, algorithm := range objective.Algorithms {
			if algorithm.Name == "exact" || algorithm.Name == "shortest" {
				continue
			}
			opts.Algorithm, opts.Iterations = algorithm.Name, 8
			if algorithm == objective.Algorithms[0] || algorithm.Name == "genetic" {
				opts.Iterations = 200
			}
			runtime.GOMAXPROCS(1)
			first := planWithin(t, mesh, opts)
			if len(first.Breaches) > 0 {
				t.Errorf("%s by %s: %s", opts.Objective, opts.Algorithm, first.Breaches[0].Message)
			}
			runtime.GOMAXPROCS(3)
			if diff := cmp.Diff(first, planWithin(t, mesh, opts)); diff != "" {
				t.Errorf("%s by %s depends on the cores:\n%s", opts.Objective, opts.Algorithm, diff)
			}
		}
	}
}

func TestLimitsEndWithTheContext(t *testing.T) {
	mesh := limitedMesh()
	for _, opts := range limited {
		objective, _ := compute.LookupObjective(opts.Objective)
		for _, algorithm := range objective.Algorithms {
			if algorithm.Name == "exact" {
				continue
			}
			ctx, cancel := context.WithCancel(t.Context())
			opts.Algorithm, opts.Time, opts.Progress = algorithm.Name, time.Hour, func(compute.Progress) { cancel() }
			if _, err := compute.Solve(ctx, mesh, opts); err != nil {
				t.Errorf("%s by %s: %v", opts.Objective, opts.Algorithm, err)
			}
			cancel()
		}
	}
}

func TestRepairKeepsLimitsAndMovesFewNodes(t *testing.T) {
	mesh := limitedMesh()
	for _, opts := range limited {
		opts.Iterations = 500
		before := planWithin(t, mesh, opts)
		opts.Previous = before.Parents
		if again := planWithin(t, mesh, opts); again.Moved > 0 && again.Value >= before.Value {
			t.Errorf("%s: %d nodes moved for no gain", opts.Objective, again.Moved)
		}
		// Costs drift all the time; that alone is no reason to rearrange a mesh.
		drifted := *mesh
		drifted.Links = slices.Clone(mesh.Links)
		for i := range drifted.Links {
			drifted.Links[i].Cost *= 1 + 0.02*math.Sin(float64(i))
		}
		if again := planWithin(t, &drifted, opts); again.Moved > 3 {
			t.Errorf("%s: %d nodes moved after a drift of 2%%", opts.Objective, again.Moved)
		}
		opts.RepairOnly = true
		var moves []int
		for i, l := range mesh.Links {
			if before.Parents[l.Source] != l.Target && before.Parents[l.Target] != l.Source {
				continue
			}
			damaged := *mesh
			damaged.Links = slices.Delete(slices.Clone(mesh.Links), i, i+1)
			after := planWithin(t, &damaged, opts)
			if len(after.Breaches) > 0 && !after.Breaches[0].Impossible {
				t.Errorf("%s without %s-%s: %s", opts.Objective, l.Source, l.Target, after.Breaches[0].Message)
			}
			moves = append(moves, after.Moved)
		}
		if slices.Sort(moves); moves[len(moves)/2] > 3 {
			t.Errorf("%s: the median repair moves %d nodes", opts.Objective, moves[len(moves)/2])
		}
	}
}

// meshOf links nodes named by single letters: "ab bc" is a path of three.
func meshOf(pairs string) *topology.Graph {
	mesh := &topology.Graph{}
	for pair := range strings.FieldsSeq(pairs) {
		a, b := topology.NodeID(pair[:1]), topology.NodeID(pair[1:])
		for _, id := range []topology.NodeID{a, b} {
			if !slices.ContainsFunc(mesh.Nodes, func(n topology.Node) bool { return n.ID == id }) {
				mesh.Nodes = append(mesh.Nodes, topology.Node{ID: id})
			}
		}
		mesh.Links = append(mesh.Links, topology.Link{Source: a, Target: b, Cost: 1})
	}
	return mesh
}

func TestBreachesSayWhatIsInTheWay(t *testing.T) {
	for _, test := range []struct {
		links string
		opts  compute.Options
		want  string
	}{
		{"ab bc cd de", compute.Options{Objective: "diameter", MaxDiameter: 3},
			`a diameter of 3 is impossible: nodes "a" and "e" are 4 hops apart, and the smallest limit that works is 4`},
		{"ab bc cd de", compute.Options{Objective: "hops", MaxHops: 2, Roots: []topology.NodeID{"b"}},
			`a hop limit of 2 is impossible: node "e" is 3 hops from "b", and the smallest limit that works is 3`},
		{"ab ac ad ae af ef", compute.Options{Objective: "degree", MaxDegree: 2},
			`a degree limit of 2 is impossible: node "a" needs 4 links, as it alone joins that many pieces of the mesh; the smallest limit that works is 4`},
		{"ac ad ae af ag bc bd be bf bg", compute.Options{Objective: "degree", MaxDegree: 2},
			`a degree limit of 2 is impossible: too many links must meet at a few nodes, above all "a", "b"; the smallest limit that works is 3`},
		{"ab ac ad bc cd", compute.Options{Objective: "degree", MaxDegree: 2, RepairOnly: true, Previous: compute.Parents{"b": "a", "c": "a", "d": "a"}},
			""},
		{"ab ac ad bc cd", compute.Options{Objective: "degree", MaxDegree: 2, Roots: []topology.NodeID{"a"}, Algorithm: "shortest"},
			`a degree limit of 2 was not met: node "a" has 3 links; the smallest limit that worked is 3`},
	} {
		test.opts.Iterations = 200
		got := ""
		for _, b := range planWithin(t, meshOf(test.links), test.opts).Breaches {
			if got += b.Message; b.Impossible != strings.Contains(got, "impossible") {
				t.Errorf("%s: Impossible is %v", got, b.Impossible)
			}
		}
		if got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", test.links, got, test.want)
		}
	}
}

func TestPlansInBreachCompareByHowFar(t *testing.T) {
	mesh := meshOf("ab bc cd de bd")
	mesh.Links[4].Cost = 9
	chain, narrow := compute.Parents{"a": "", "b": "a", "c": "b", "d": "c", "e": "d"}, compute.Parents{"a": "", "b": "a", "c": "b", "d": "b", "e": "d"}
	for _, test := range []struct {
		name      string
		opts      compute.Options
		good, bad compute.Parents
	}{
		{"narrower but dearer", compute.Options{Objective: "diameter", MaxDiameter: 2}, narrow, chain},
		{"a limit gives way to a drain", compute.Options{Objective: "degree", MaxDegree: 2, Drained: []topology.NodeID{"c"}}, narrow, chain},
	} {
		good, err := compute.Evaluate(mesh, test.good, test.opts)
		bad, badErr := compute.Evaluate(mesh, test.bad, test.opts)
		if err != nil || badErr != nil {
			t.Fatal(err, badErr)
		}
		if !good.Improves(bad, 0.05) || bad.Improves(good, 0.05) {
			t.Errorf("%s: %+v should beat %+v", test.name, good.Breaches, bad.Breaches)
		}
	}
}

func TestOnlyNodesOutOfReachBreakAHopLimit(t *testing.T) {
	// The cheapest tree is the chain, but only g has no shorter way.
	mesh := meshOf("ab bc cd de ef fg ad ae")
	mesh.Links[6].Cost, mesh.Links[7].Cost = 9, 9
	plan := planWithin(t, mesh, compute.Options{Objective: "hops", MaxHops: 2, Roots: []topology.NodeID{"a"}, Iterations: 50})
	if len(plan.Breaches) != 1 || !slices.Equal(plan.Breaches[0].Nodes, []topology.NodeID{"g"}) {
		t.Errorf("the breaches are %+v, want one of g alone", plan.Breaches)
	}
}
