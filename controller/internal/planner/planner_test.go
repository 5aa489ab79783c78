package planner

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// grid is a mesh with no plan, in which every router has a prefix.
func grid(side int) Input {
	in := Input{Graph: meshgen.Grid(side), Backbone: &Tree{}, Reach: map[id]Reach{}}
	in.Roots = []id{in.Graph.Nodes[side*side/2+side/2*(1-side%2)].ID}
	for _, n := range in.Graph.Nodes {
		in.Reach[n.ID] = Reach{Prefixes: 1}
	}
	return in
}

func TestALiveBackboneKeepsWithinItsDepth(t *testing.T) {
	deepest := func(limit int) int {
		p, in := Planner{Settings: configs.Default(), Iterations: 3000}, grid(25)
		p.Settings.Backbone.MaxDepth, in.Reach = limit, nil
		found, err := p.Search(t.Context(), in, true, 1)
		if err == nil {
			found, err = p.Mend(in.With(found))
		}
		if err != nil {
			t.Fatal(err)
		}
		return slices.Max(slices.Collect(maps.Values(depths(found.Backbone.Parents))))
	}
	// The corners are 24 hops from the root.
	if free, usual, tight := deepest(1000), deepest(0), deepest(5); free <= configs.DefaultMaxDepth || usual > configs.DefaultMaxDepth || tight != 24 {
		t.Errorf("the depth is %d with no limit, %d by default, and %d with one that cannot be met", free, usual, tight)
	}
}

func TestShortcutsAreWholeShortestAndBounded(t *testing.T) {
	const side = 12
	in, place := grid(side), map[id]int{}
	for i, n := range in.Graph.Nodes {
		place[n.ID] = i
	}
	apart := func(a, b id) float64 {
		return math.Abs(float64(place[a]/side-place[b]/side)) + math.Abs(float64(place[a]%side-place[b]%side))
	}
	all := shortcuts(in, newAdjacency(in.Graph))
	for _, n := range in.Graph.Nodes {
		if len(all[n.ID]) != wire.MaxShortcuts {
			t.Fatalf("%s has %d ways", n.ID, len(all[n.ID]))
		}
		for _, way := range all[n.ID] {
			goesOn := way.Via == way.To || slices.ContainsFunc(all[way.Via], func(next Shortcut) bool { return next.To == way.To })
			if !goesOn || apart(way.Via, way.To) != apart(n.ID, way.To)-1 {
				t.Fatalf("%s has the way %v", n.ID, way)
			}
		}
	}
}

func BenchmarkShortcuts(b *testing.B) {
	in := grid(71)
	b.Run(fmt.Sprint(len(in.Graph.Nodes)), func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			shortcuts(in, newAdjacency(in.Graph))
		}
	})
}
