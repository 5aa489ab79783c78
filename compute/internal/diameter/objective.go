// Package diameter finds the cheapest tree whose paths are short in hops:
// between any two nodes, or from every node to a root.
//
// The two problems are one (Barreiras, results 1 and 2). A tree has a diameter
// of at most D just when every node is within D/2 hops of a centre, which is a
// node for even D and a link for odd D.
package diameter

import (
	"context"
	"errors"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const none = graph.None

// Diameter is the cheapest tree in which no path has more than MaxDiameter links.
func Diameter() search.Objective {
	return search.Objective{
		Name: "diameter", Summary: "cheapest tree with no path longer than a limit", Shape: search.Tree,
		Check: func(s search.Settings) error {
			if s.MaxDiameter == 0 {
				return errors.New(`objective "diameter" needs a maximum diameter of 1 or more`)
			}
			return nil
		},
		Evaluate: score(diameterMesh, diameterBreach), Repair: repair(diameterMesh), Algorithms: algorithms(diameterMesh),
	}
}

// Hops is the cheapest tree or gateway forest with every node within MaxHops of its root.
func Hops() search.Objective {
	return search.Objective{
		Name: "hops", Summary: "cheapest tree or forest with every node near its root", Shape: search.TreeOrForest,
		Check: func(s search.Settings) error {
			if s.MaxHops == 0 {
				return errors.New(`objective "hops" needs a maximum of 1 or more hops`)
			}
			return nil
		},
		Evaluate: score(hopsMesh, hopsBreach), Repair: repair(hopsMesh), Algorithms: algorithms(hopsMesh),
	}
}

// prepare looks for a centre that meets the limit, or comes nearest, until told to stop.
type prepare func(p *search.Problem, stop func() bool) *mesh

func algorithms(prepare prepare) []search.Algorithm {
	offer := func(name, summary string, run func(*mesh, context.Context) search.Candidate) search.Algorithm {
		return search.Algorithm{Name: name, Summary: summary, Solve: search.Anytime(func(ctx context.Context, p *search.Problem) search.Result {
			m := prepare(p, p.Worker(ctx, 0).Expired)
			return m.result(run(m, ctx))
		})}
	}
	return []search.Algorithm{
		offer("anneal", "simulated annealing on node levels", (*mesh).replan),
		offer("prim", "Barreiras's Prim-style construction, from every root", (*mesh).prim),
		offer("clearing", "Barreiras's vertex clearing", (*mesh).clearing),
		offer("levels", "Barreiras's level-graph construction", (*mesh).levelGraph),
		offer("exchange", "Barreiras's local search by link and level exchange", (*mesh).exchange),
		offer("paths", "Barreiras's path-based local search", (*mesh).paths),
		offer("grasp", "Barreiras's greedy randomised adaptive search", (*mesh).grasp),
		offer("genetic", "Barreiras's level-coded genetic algorithm", (*mesh).genetic),
	}
}

func repair(prepare prepare) func(*search.Problem) search.Result {
	return func(p *search.Problem) search.Result {
		m := prepare(p, p.Worker(context.Background(), 0).Expired)
		return m.result(m.start())
	}
}

// score judges a tree from anywhere. Where it breaks the limit, a short look
// for a centre mostly tells whether any tree could meet it.
func score(prepare prepare, describe describe) func(*search.Problem, *graph.Tree) search.Score {
	const mostCentres = 64
	return func(p *search.Problem, t *graph.Tree) search.Score {
		score := search.Score{Value: t.LinkCost()}
		breach, broken := describe(p, t, unknown)
		if !broken {
			return score
		}
		tried := 0
		if m := prepare(p, func() bool { tried++; return tried >= mostCentres }); m.explain != nil {
			breach, _ = m.explain(t)
		}
		score.Breaches = []search.Breach{breach}
		return score
	}
}

// result says what is known about the best tree, and about a limit that had to give.
func (m *mesh) result(best search.Candidate) search.Result {
	result := search.Result{Parent: best.Parent, Bound: m.bound}
	if best.Proven && !m.narrowed {
		result.Bound = best.Value
	}
	if m.explain == nil {
		return result
	}
	// With the search for a centre cut short, the tree may yet meet the limit.
	if breach, broken := m.explain(graph.MustTree(m.Graph, best.Parent)); broken {
		result.Breaches = []search.Breach{breach}
	}
	result.Bound = m.bound
	return result
}

// longestPath lists the nodes along a longest path of a tree.
func longestPath(parent []int) (path []int) {
	parent = slices.Clone(parent)
	deepest := func() int {
		depth := depths(parent)
		return slices.Index(depth, slices.Max(depth))
	}
	graph.Reroot(parent, deepest())
	for v := deepest(); v != none; v = parent[v] {
		path = append(path, v)
	}
	return path
}

func depths(parent []int) []int {
	depth := make([]int, len(parent))
	for _, v := range graph.TopDown(parent) {
		if parent[v] != none {
			depth[v] = depth[parent[v]] + 1
		}
	}
	return depth
}
