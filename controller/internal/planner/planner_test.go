package planner

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// grid is a mesh with no plan, in which every router has a prefix. Their ids count from 1, row by row.
func grid(side int) (Input, map[id]Reach) {
	in, labels, reach := Input{Graph: meshgen.Grid(side), Backbone: &Tree{}}, map[id]id{}, map[id]Reach{}
	for i, n := range in.Graph.Nodes {
		label := id(wire.NodeID(i + 1).String())
		in.Graph.Nodes[i].ID, labels[n.ID], reach[label] = label, label, Reach{Prefixes: make([]netip.Prefix, 1)}
	}
	for i, l := range in.Graph.Links {
		in.Graph.Links[i].Source, in.Graph.Links[i].Target = labels[l.Source], labels[l.Target]
	}
	in.Roots = []id{in.Graph.Nodes[side*side/2+side/2*(1-side%2)].ID}
	return in, reach
}

func TestALiveBackboneKeepsWithinItsDepth(t *testing.T) {
	deepest := func(limit int) int {
		p := Planner{Settings: configs.Default(), Iterations: 3000}
		p.Settings.Backbone.MaxDepth = limit
		in, _ := grid(25)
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
	apart := func(a, b wire.NodeID) float64 {
		i, j := int(a-1), int(b-1)
		return math.Abs(float64(i/side-j/side)) + math.Abs(float64(i%side-j%side))
	}
	all := Shortcuts(grid(side))
	for from := wire.NodeID(1); from <= side*side; from++ {
		own := all[id(from.String())]
		if len(own) != wire.MaxShortcuts {
			t.Fatalf("%s has %d shortcuts", from, len(own))
		}
		for _, s := range own {
			goesOn := s.Via == s.To || slices.ContainsFunc(all[id(s.Via.String())], func(next wire.Shortcut) bool { return next.To == s.To })
			if !goesOn || apart(s.Via, s.To) != apart(from, s.To)-1 {
				t.Fatalf("%s has the shortcut %v", from, s)
			}
		}
	}
}

func BenchmarkShortcuts(b *testing.B) {
	in, reach := grid(71)
	b.Run(fmt.Sprint(len(in.Graph.Nodes)), func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			Shortcuts(in, reach)
		}
	})
}
