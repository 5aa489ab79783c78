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
	"fmt"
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
		Evaluate: scoreDiameter, Repair: repair(diameterMesh), Algorithms: algorithms(diameterMesh),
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
		Evaluate: scoreHops, Repair: repair(hopsMesh), Algorithms: algorithms(hopsMesh),
	}
}

type prepare func(context.Context, *search.Problem) *mesh

func algorithms(prepare prepare) []search.Algorithm {
	offer := func(name, summary string, run func(*mesh, context.Context) search.Candidate) search.Algorithm {
		return search.Algorithm{Name: name, Summary: summary, Solve: search.Anytime(func(ctx context.Context, p *search.Problem) search.Result {
			m := prepare(ctx, p)
			return m.result(run(m, ctx))
		})}
	}
	return []search.Algorithm{
		offer("anneal", "simulated annealing on node levels", (*mesh).anneal),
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
		m := prepare(context.Background(), p)
		return m.result(m.start())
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

func scoreDiameter(p *search.Problem, t *graph.Tree) search.Score {
	score := search.Score{Value: t.LinkCost()}
	if breach, broken := diameterBreach(p, t, false); broken {
		score.Breaches = append(score.Breaches, breach)
	}
	return score
}

func scoreHops(p *search.Problem, t *graph.Tree) search.Score {
	score := search.Score{Value: t.LinkCost()}
	if breach, broken := hopsBreach(p, t, false); broken {
		score.Breaches = append(score.Breaches, breach)
	}
	return score
}

// diameterBreach describes a tree that is too wide; least says that no tree is narrower.
func diameterBreach(p *search.Problem, t *graph.Tree, least bool) (search.Breach, bool) {
	path := longestPath(t.Parent)
	width, a, b := len(path)-1, min(path[0], path[len(path)-1]), max(path[0], path[len(path)-1])
	return search.Breach{
		Constraint: "max_diameter", Impossible: least, Nodes: []int{a, b}, WorkingLimit: width,
		Message: fmt.Sprintf("a diameter of %d %s: nodes %q and %q are %d hops apart, and %s",
			p.MaxDiameter, verdict(least), p.Nodes[a].ID, p.Nodes[b].ID, width, working(width, least)),
	}, width > p.MaxDiameter
}

// hopsBreach describes a tree that is too deep; least says that no tree is shallower.
func hopsBreach(p *search.Problem, t *graph.Tree, least bool) (search.Breach, bool) {
	depth := slices.Max(t.Depth)
	deepest := slices.Index(t.Depth, depth)
	breach := search.Breach{
		Constraint: "max_hops", Impossible: least, WorkingLimit: depth,
		Message: fmt.Sprintf("a hop limit of %d %s: node %q is %d hops from %q, and %s",
			p.MaxHops, verdict(least), p.Nodes[deepest].ID, depth, p.Nodes[t.Root[deepest]].ID, working(depth, least)),
	}
	for v, d := range t.Depth {
		if d > p.MaxHops {
			breach.Nodes = append(breach.Nodes, v)
		}
	}
	return breach, depth > p.MaxHops
}

func verdict(impossible bool) string {
	if impossible {
		return "is impossible"
	}
	return "was not met"
}

func working(limit int, least bool) string {
	if least {
		return fmt.Sprintf("the smallest limit that works is %d", limit)
	}
	return fmt.Sprintf("the smallest limit that worked is %d", limit)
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
