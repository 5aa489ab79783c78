package diameter

import (
	"math"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func testMesh(t *testing.T, diameter int, seed uint64) *mesh {
	t.Helper()
	g, _, err := graph.New(meshgen.Geometric{Nodes: 50, Degree: 20, ETX: true, Seed: seed}.Connected())
	if err != nil {
		t.Fatal(err)
	}
	g.Nodes[0].Leaf = true
	settings := search.Settings{MaxDiameter: diameter, Seed: seed, Iterations: 1}
	return diameterMesh(&search.Problem{Graph: g, Settings: settings, Report: func(_, _ float64) {}}, func() bool { return false })
}

func TestMovesMatchAFreshDecoding(t *testing.T) {
	for seed := range uint64(6) {
		m := testMesh(t, 6+int(seed), seed)
		moved, fresh, w, kept := newLevels(m), newLevels(m), m.Worker(t.Context(), 0), 0
		moved.load(m.frameAt(m.centres[0]).fewest)
		for range 5000 {
			if !moved.stage(w.Uint64()) || !moved.settle(w.ExpFloat64()) {
				continue
			}
			kept++
			if fresh.load(moved.level); !slices.Equal(moved.parent, fresh.parent) || math.Abs(moved.cost-fresh.cost) > 1e-9 {
				t.Fatalf("seed %d, move %d: cost %v, but afresh %v", seed, kept, moved.cost, fresh.cost)
			}
		}
		if kept < 100 {
			t.Errorf("seed %d: only %d moves were kept", seed, kept)
		}
	}
}

func TestScreeningOnlyReordersTheCentres(t *testing.T) {
	m := testMesh(t, 9, 1)
	m.Iterations = 1000
	before, after := slices.Clone(m.centres), m.screened(t.Context(), 1).centres
	if !slices.Equal(before[0], after[0]) || slices.EqualFunc(before, after, slices.Equal) {
		t.Errorf("the order should change, but not the first, which is known to do: from %v to %v", before, after)
	}
	slices.SortFunc(before, slices.Compare)
	if slices.SortFunc(after, slices.Compare); !slices.EqualFunc(before, after, slices.Equal) {
		t.Errorf("the centres were %v, and are %v", before, after)
	}
}

func TestEveryLocalStepGainsWithinTheLimit(t *testing.T) {
	for _, name := range []string{"link", "level", "path"} {
		steps := 0
		for seed := range uint64(6) {
			m := testMesh(t, 6+int(seed), seed)
			step := map[string]func(*shape) bool{
				"link": (*shape).exchangeLink, "path": (*shape).exchangePath,
				"level": func(s *shape) bool { return s.exchangeLevel(newLevels(m)) },
			}[name]
			f := m.frameAt(m.centres[0])
			parent := f.primTree(20, m.Worker(t.Context(), 0))
			for before := m.cost(parent); step(f.shapeOf(parent)); steps++ {
				tree := graph.MustTree(m.Graph, parent)
				if tree.LinkCost() >= before || len(longestPath(parent))-1 > m.MaxDiameter || tree.Degree[0] > 1 {
					t.Fatalf("%s, seed %d: from cost %v to %v, with parents %v", name, seed, before, tree.LinkCost(), parent)
				}
				before = tree.LinkCost()
			}
		}
		if steps == 0 {
			t.Errorf("%s exchange never gained", name)
		}
	}
}
