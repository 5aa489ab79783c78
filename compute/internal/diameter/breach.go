package diameter

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// describe reports whether a tree breaks the limit, and how. Least is unknown,
// or the smallest limit that any tree meets, which is then over the one asked for.
type describe func(p *search.Problem, t *graph.Tree, least int) (breach search.Breach, broken bool)

const unknown = 0

func diameterBreach(p *search.Problem, t *graph.Tree, least int) (search.Breach, bool) {
	path := longestPath(t.Parent)
	width, a, b := len(path)-1, min(path[0], path[len(path)-1]), max(path[0], path[len(path)-1])
	return search.Breach{
		Constraint: "max_diameter", Impossible: least != unknown, Nodes: []int{a, b}, WorkingLimit: width,
		Message: verdict(fmt.Sprint("a diameter of ", p.MaxDiameter),
			fmt.Sprintf("nodes %q and %q are %d hops apart", p.Nodes[a].ID, p.Nodes[b].ID, width), width, least),
	}, width > p.MaxDiameter
}

func hopsBreach(p *search.Problem, t *graph.Tree, least int) (search.Breach, bool) {
	depth := slices.Max(t.Depth)
	deepest := slices.Index(t.Depth, depth)
	breach := search.Breach{
		Constraint: "max_hops", Impossible: least != unknown, WorkingLimit: depth,
		Message: verdict(fmt.Sprint("a hop limit of ", p.MaxHops),
			fmt.Sprintf("node %q is %d hops from %q", p.Nodes[deepest].ID, depth, p.Nodes[t.Root[deepest]].ID), depth, least),
	}
	for v, d := range t.Depth {
		if d > p.MaxHops {
			breach.Nodes = append(breach.Nodes, v)
		}
	}
	return breach, depth > p.MaxHops
}

func verdict(limit, fault string, worked, least int) string {
	if least == unknown {
		return fmt.Sprintf("%s was not met: %s, and the smallest limit that worked is %d", limit, fault, worked)
	}
	return fmt.Sprintf("%s is impossible: %s, and the smallest limit that works is %d", limit, fault, least)
}

// ease notes that the limit had to rise to least, and whether no smaller rise would have done.
func (m *mesh) ease(describe describe, least int, certain bool) {
	if !certain {
		least = unknown
	}
	m.explain = func(t *graph.Tree) (search.Breach, bool) { return describe(m.Problem, t, least) }
}
