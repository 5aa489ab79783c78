package compute_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var meshesFlag = flag.Int("meshes", 80, "random meshes for each property test; a tenth of it with -short")

func meshCount() int {
	if testing.Short() {
		return *meshesFlag / 10
	}
	return *meshesFlag
}

// skipIfShort is for tests of a search's quality, which take long under the race detector and teach it nothing new.
func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs long searches")
	}
}

var plainObjectives = []string{"mab", "mst", "mmp", "map", "mmbp", "mabp", "forest", "balance"}

// oddMesh draws a mesh with a random choice of the features that complicate a plan.
func oddMesh(rng *rand.Rand, nodes, extraLinks int, connected bool) *topology.Graph {
	amount := func() float64 { return float64(rng.IntN(5)) }
	if rng.IntN(2) == 0 {
		amount = func() float64 { return 0.1 + 3*rng.Float64() }
	}
	often := func() bool { return rng.IntN(2) == 0 }
	seldom := func() bool { return rng.IntN(4) == 0 }
	costs, demands, bridgeCosts, capacities, uplinks, leaves := often(), often(), often(), seldom(), often(), seldom()
	mesh, linked := &topology.Graph{}, map[[2]int]bool{}
	link := func(a, b int) {
		if a == b || linked[[2]int{a, b}] {
			return
		}
		linked[[2]int{a, b}], linked[[2]int{b, a}] = true, true
		l := topology.Link{Source: meshgen.ID(a), Target: meshgen.ID(b), Cost: 1}
		if costs {
			l.Cost = amount()
		}
		if capacities && often() {
			l.Capacity = float64(1 + rng.IntN(nodes))
		}
		mesh.Links = append(mesh.Links, l)
	}
	first := rng.IntN(nodes)
	for i := range nodes {
		n := topology.Node{ID: meshgen.ID(i), Gateway: i == first || rng.IntN(6) == 0, NeverBridge: leaves && rng.IntN(4) == 0}
		if demands {
			n.Demand = new(amount())
		}
		if bridgeCosts {
			n.BridgeCost = new(amount())
		}
		if uplinks && n.Gateway {
			n.UplinkCapacity = 1 + amount()
		}
		mesh.Nodes = append(mesh.Nodes, n)
		if i > 0 && (connected || rng.IntN(3) > 0) {
			link(i, rng.IntN(i))
		}
	}
	for range extraLinks {
		link(rng.IntN(nodes), rng.IntN(nodes))
	}
	return mesh
}

func oddOptions(rng *rand.Rand, objective string) compute.Options {
	return compute.Options{
		Objective: objective, Seed: rng.Uint64(),
		Fairness: new([]float64{0, 0.7, 0.9, 1}[rng.IntN(4)]), Detour: new([]float64{0, 1, 3}[rng.IntN(3)]),
	}
}

func solve(t testing.TB, mesh *topology.Graph, opts compute.Options) *compute.Plan {
	t.Helper()
	plan, err := compute.Solve(t.Context(), mesh, opts)
	if err != nil {
		t.Fatalf("%s by %q: %v", opts.Objective, opts.Algorithm, err)
	}
	return plan
}

func algorithmsOf(t testing.TB, objective string) (names []string) {
	t.Helper()
	o, err := compute.LookupObjective(objective)
	if err != nil {
		t.Fatal(err)
	}
	for _, a := range o.Algorithms {
		names = append(names, a.Name)
	}
	return names
}

func constraints(plan *compute.Plan) (names []string) {
	for _, b := range plan.Breaches {
		names = append(names, b.Constraint)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// audit checks all that a plan says against the oracle.
func audit(t *testing.T, o *oracle, plan *compute.Plan) judgement {
	t.Helper()
	fail := func(format string, args ...any) {
		t.Helper()
		t.Fatalf("%s by %s: %s\nparents %v", plan.Objective, plan.Algorithm, fmt.Sprintf(format, args...), plan.Parents)
	}
	if err := o.spans(plan.Parents, isForest(plan.Objective)); err != nil {
		fail("%v", err)
	}
	v, want, got := o.judge(plan.Objective, plan.Parents), o.metrics(plan.Parents), plan.Metrics
	if !near(v.value, plan.Value) || !near(v.flow, plan.Flow) {
		fail("value %v and flow %v, want %v and %v", plan.Value, plan.Flow, v.value, v.flow)
	}
	if !slices.EqualFunc([]float64{got.MAB, got.MST, got.MMP, got.MAP, got.MMBP, got.MABP}, []float64{want.MAB, want.MST, want.MMP, want.MAP, want.MMBP, want.MABP}, near) {
		fail("metrics %+v, want %+v", got, want)
	}
	if plan.Bound != nil && *plan.Bound > plan.Value {
		fail("bound %v is over the value %v", *plan.Bound, plan.Value)
	}
	// Once a node has to bridge against its will, the best paths run through it.
	if !slices.Equal(constraints(plan), v.broken) && !slices.Contains(v.broken, "can_bridge") {
		fail("breaches %+v, want %v", plan.Breaches, v.broken)
	}
	for _, g := range plan.Gateways {
		if !near(g.Load, v.load[g.ID]) || !near(g.Fairness, o.jain(plan.Parents, v.load, g.ID)) {
			fail("gateway %+v is misreported", g)
		}
	}
	for node, parent := range plan.Parents {
		root := rootOf(plan.Parents, node)
		if served := o.nodes[root].Gateway; isForest(plan.Objective) && (served != (plan.GatewayOf[node] == root) || served == slices.Contains(plan.Unreachable, node)) {
			fail("%s hangs from %s, but its gateway is %q and unreachable is %v", node, root, plan.GatewayOf[node], plan.Unreachable)
		}
		usable := func(u id) bool {
			_, linked := o.links[node][u]
			return linked && parent != "" && u != parent && !slices.Contains(wayUp(plan.Parents, u), node)
		}
		choices := 0
		for u := range o.links[node] {
			if usable(u) {
				choices++
			}
		}
		if backups := plan.Backups[node]; len(backups) != min(choices, 3) || slices.ContainsFunc(backups, func(u id) bool { return !usable(u) }) {
			fail("%s has backups %v of %d choices", node, backups, choices)
		}
	}
	return v
}

// optimum is the best of every plan that breaks nothing, by value and then flow.
// Fairest is the highest worst fairness among those that break nothing else.
func optimum(o *oracle, objective string) (best judgement, fairest float64) {
	best.value, fairest = math.Inf(1), -1
	o.each(isForest(objective), func(parents compute.Parents) {
		v := o.judge(objective, parents)
		if slices.Equal(v.broken, []string{"fairness"}) {
			fairest = max(fairest, v.leastFairness)
		}
		if tie := near(v.value, best.value); len(v.broken) == 0 && (tie && v.flow < best.flow || !tie && v.value < best.value) {
			best = v
		}
	})
	return best, fairest
}

func TestAgainstBruteForce(t *testing.T) {
	for _, objective := range plainObjectives {
		for seed := range meshCount() {
			t.Run(fmt.Sprint(objective, "/", seed), func(t *testing.T) {
				rng := rand.New(rand.NewPCG(uint64(seed), 1))
				mesh, opts := oddMesh(rng, 3+rng.IntN(6), rng.IntN(8), true), oddOptions(rng, objective)
				o := newOracle(mesh, opts)
				best, fairest := optimum(o, objective)
				feasible := !math.IsInf(best.value, 1)
				opts.Iterations = 1000
				for i, algorithm := range algorithmsOf(t, objective) {
					opts.Algorithm = algorithm
					plan := solve(t, mesh, opts)
					got := audit(t, o, plan)
					if feasible && plan.Bound != nil && *plan.Bound > best.value+1e-7 {
						t.Errorf("%s: bound %v is over the optimum %v", algorithm, *plan.Bound, best.value)
					}
					if feasible && slices.ContainsFunc(plan.Breaches, func(b compute.Breach) bool { return b.Impossible }) {
						t.Errorf("%s calls a feasible mesh impossible: %+v", algorithm, plan.Breaches)
					}
					switch {
					case i > 0:
					case feasible && (len(got.broken) > 0 || !near(got.value, best.value)):
						t.Errorf("%s has value %v and breaks %v; the optimum is %v", algorithm, got.value, got.broken, best.value)
					case feasible && objective == "balance" && !near(got.flow, best.flow):
						t.Errorf("flow %v; the least at that peak is %v", got.flow, best.flow)
					case !feasible && fairest >= 0 && !near(got.leastFairness, fairest):
						t.Errorf("fairness %v; the fairest is %v", got.leastFairness, fairest)
					}
				}
			})
		}
	}
}

// TestEveryAlgorithmIsValid has meshes of many parts, some without a gateway,
// and previous plans that were made for quite another mesh.
func TestEveryAlgorithmIsValid(t *testing.T) {
	for _, objective := range plainObjectives {
		for seed := range meshCount() / 2 {
			t.Run(fmt.Sprint(objective, "/", seed), func(t *testing.T) {
				rng := rand.New(rand.NewPCG(uint64(seed), 2))
				nodes := 1 + rng.IntN(40)
				mesh, opts := oddMesh(rng, nodes, rng.IntN(2*nodes), seed%2 == 0), oddOptions(rng, objective)
				o := newOracle(mesh, opts)
				opts.Iterations = 1 + rng.IntN(300)
				for _, algorithm := range algorithmsOf(t, objective) {
					opts.Algorithm = algorithm
					audit(t, o, solve(t, mesh, opts))
				}
				opts.Algorithm, opts.Previous = "", compute.Parents{}
				for _, l := range mesh.Links {
					opts.Previous[l.Source] = []id{l.Target, l.Target, "", "gone", meshgen.ID(rng.IntN(nodes))}[rng.IntN(5)]
				}
				opts.Roots = []id{meshgen.ID(rng.IntN(nodes))}
				for _, opts.RepairOnly = range []bool{false, true} {
					plan := solve(t, mesh, opts)
					if v := audit(t, o, plan); slices.Contains(v.broken, "detour") && !slices.Contains(v.broken, "can_bridge") {
						t.Errorf("%s breaks the detour", plan.Algorithm)
					}
					if root := opts.Roots[0]; !isForest(objective) && plan.Parents[root] != "" {
						t.Errorf("%s does not root its tree at %s", plan.Algorithm, root)
					}
					again, err := compute.Evaluate(mesh, plan.Parents, opts)
					if err != nil || !near(again.Value, plan.Value) || again.Improves(plan, 0) {
						t.Errorf("Evaluate gives %+v, %v for %+v", again, err, plan)
					}
				}
			})
		}
	}
}

func TestCutsAgreeWithRemoval(t *testing.T) {
	for seed := range meshCount() {
		rng := rand.New(rand.NewPCG(uint64(seed), 3))
		mesh := oddMesh(rng, 1+rng.IntN(25), rng.IntN(12), false)
		o, plan := newOracle(mesh, compute.Options{}), solve(t, mesh, compute.Options{RepairOnly: true})
		whole := o.parts("", "")
		for _, n := range mesh.Nodes {
			if want := o.parts(n.ID, "") > whole; slices.Contains(plan.CutNodes, n.ID) != want {
				t.Errorf("seed %d: %s is a cut node: %v, but the plan lists %v", seed, n.ID, want, plan.CutNodes)
			}
		}
		for _, l := range mesh.Links {
			if want := o.parts(l.Source, l.Target) > whole; slices.Contains(plan.CutLinks, compute.Link{Source: l.Source, Target: l.Target}) != want {
				t.Errorf("seed %d: %v is a cut link: %v, but the plan lists %v", seed, l, want, plan.CutLinks)
			}
		}
	}
}
