package degree

import (
	"bytes"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/milp"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func problemOf(t *testing.T, mesh *topology.Graph, settings search.Settings) *search.Problem {
	t.Helper()
	g, _, err := graph.New(mesh)
	if err != nil {
		t.Fatal(err)
	}
	return &search.Problem{Graph: g, Settings: settings, Report: func(_, _ float64) {}}
}

// equipped gives each link of a random mesh up to three systems. Odd seeds have costs with no grain.
func equipped(t *testing.T, nodes int, degree float64, seed uint64) *search.Problem {
	mesh, rng := meshgen.Geometric{Nodes: nodes, Degree: degree, Seed: seed}.Connected(), rand.New(rand.NewPCG(seed, 1))
	for i := range mesh.Links {
		l, cost, tolerance := &mesh.Links[i], 0.0, 1
		for range rng.IntN(4) {
			cost, tolerance = cost+float64(1+rng.IntN(5))+float64(seed%2)*rng.Float64(), tolerance+rng.IntN(2)
			l.Systems = append(l.Systems, topology.System{Name: fmt.Sprint(cost), Cost: cost, MaxDegree: tolerance})
		}
		l.Cost = 9
	}
	return problemOf(t, mesh, search.Settings{MaxDegree: int(seed % 3 * 2), Iterations: 3})
}

// optimum tries every set of links. It is infinite where no tree is valid.
func optimum(p *search.Problem) float64 {
	d, least := newDesign(p), math.Inf(1)
	for set := range uint(1) << len(p.Links) {
		if bits.OnesCount(set) != p.N()-1 {
			continue
		}
		var links []int
		for rest := set; rest != 0; rest &= rest - 1 {
			links = append(links, bits.TrailingZeros(rest))
		}
		if !d.spans(links) {
			continue
		}
		if s := score(p, graph.MustTree(p.Graph, p.Orient(links, 0))); s.Breaches == nil {
			least = min(least, s.Value)
		}
	}
	return least
}

// The heuristic would settle most of these alone, so the solver is given only
// a first tree, and on half the seeds a rough relaxation by which to prune links.
func TestSolverAgreesWithBruteForce(t *testing.T) {
	testenv.Program(t, "cbc", "coinor-cbc")
	solver, err := milp.Find()
	if err != nil {
		t.Fatal(err)
	}
	improved, refuted := 0, 0
	seeds := uint64(40)
	if testing.Short() {
		seeds = 16
	}
	for seed := range seeds {
		p := equipped(t, 7, 3.5, seed)
		want, o := optimum(p), begin(p)
		if seed%4 < 2 && o.obstacle == nil {
			o.relax(p.Worker(t.Context(), 0))
		}
		first := o.best
		o.obstacle = nil
		if err := o.solve(t.Context(), solver); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if o.best.Beats(first) {
			improved++
		}
		switch {
		case math.IsInf(want, 1) && o.obstacle != nil:
			refuted++
		case o.obstacle != nil || !o.proven() || math.Abs(o.best.Value-want) > 1e-9:
			t.Errorf("seed %d: value %v, bound %v, obstacle %v; the optimum is %v", seed, o.best.Value, o.bound, o.obstacle, want)
		}
	}
	if improved == 0 || refuted == 0 {
		t.Errorf("the solver improved %d trees and refuted %d limits; the cases should call for both", improved, refuted)
	}
}

// The exported model rules out loops by flows, and so checks the cuts on meshes too large for brute force.
func TestCutsAgreeWithFlows(t *testing.T) {
	testenv.Program(t, "cbc", "coinor-cbc")
	solver, err := milp.Find()
	if err != nil {
		t.Fatal(err)
	}
	for _, seed := range []uint64{0, 2, 3} {
		o := begin(equipped(t, 16, 6, seed))
		flows := &program{design: o.design, Model: &milp.Model{}, scale: 1}
		if err := flows.build(o.usable, mostSolvedTerms); err != nil {
			t.Fatal(err)
		}
		flows.addFlow()
		found, err := solver.Solve(t.Context(), flows.Model, milp.Limits{Cutoff: math.Inf(1)})
		if err != nil || found.Values == nil {
			t.Fatalf("seed %d: %+v, %v", seed, found, err)
		}
		if sets := flows.starved(found.Values); sets != nil {
			t.Errorf("seed %d: a tree starves %v", seed, sets)
		}
		want := flows.Cost(found.Values)
		if err := o.solve(t.Context(), solver); err != nil || !o.proven() || math.Abs(o.best.Value-want) > 1e-4 {
			t.Errorf("seed %d: value %v, bound %v, error %v; by flows the optimum is %v", seed, o.best.Value, o.bound, err, want)
		}
	}
}

func TestExportedModelCoversEveryPart(t *testing.T) {
	cbc := testenv.Program(t, "cbc", "coinor-cbc")
	pair := &topology.Graph{Nodes: []topology.Node{{ID: "line\nEnd"}, {ID: "b"}}, Links: []topology.Link{{Source: "line\nEnd", Target: "b", Cost: 2}}}
	parts := []*search.Problem{problemOf(t, meshgen.Grid(1), search.Settings{}), problemOf(t, pair, search.Settings{}), equipped(t, 7, 4.5, 6)}
	var model bytes.Buffer
	if err := WriteLP(&model, parts); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "model.lp")
	if err := os.WriteFile(path, model.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := exec.CommandContext(t.Context(), cbc, path, "-solve").CombinedOutput()
	want := fmt.Sprintf("Objective value: %.8f", 2+optimum(parts[2]))
	if err != nil || !strings.Contains(strings.Join(strings.Fields(string(log)), " "), want) {
		t.Errorf("want %q, got %v:\n%s", want, err, log)
	}
}

func TestExactOutOfTimeKeepsItsPlanAndBound(t *testing.T) {
	testenv.Program(t, "cbc", "coinor-cbc")
	p := equipped(t, 150, 12, 3)
	p.Iterations, p.Deadline = 0, time.Now().Add(400*time.Millisecond)
	result, err := exact(t.Context(), p)
	if err != nil {
		t.Fatal(err)
	}
	if value := score(p, graph.MustTree(p.Graph, result.Parent)).Value; result.Bound <= 0 || result.Bound > value {
		t.Errorf("the value is %v and the bound %v", value, result.Bound)
	}
}

// Points on a line, in any order, are best joined from left to right; a dear
// link between the first two forces one detour.
func TestChainFindsThePath(t *testing.T) {
	const n = 40
	mesh, place := &topology.Graph{}, rand.New(rand.NewPCG(1, 2)).Perm(n)
	for v := range n {
		mesh.Nodes = append(mesh.Nodes, topology.Node{ID: meshgen.ID(v)})
		for u := range v {
			cost := math.Abs(float64(place[u] - place[v]))
			if place[u]+place[v] == 1 {
				cost = n
			}
			mesh.Links = append(mesh.Links, topology.Link{Source: meshgen.ID(u), Target: meshgen.ID(v), Cost: cost})
		}
	}
	p := problemOf(t, mesh, search.Settings{MaxDegree: 2, Iterations: 100})
	o := begin(p)
	o.relax(p.Share(0).Worker(t.Context(), 0))
	o.best.Parent[0], o.best.Excess = none, 1
	for v := 1; v < n; v++ {
		o.best.Parent[v] = v - 1
	}
	// The best path runs 0, 2, 1, 3, 4 and so on.
	if o.searchChain(t.Context(), p); o.best.Excess > 0 || o.best.Value != n+1 {
		t.Errorf("the path costs %v with excess %v, want %d", o.best.Value, o.best.Excess, n+1)
	}
}
