// Package bridges finds the tree whose active bridges cost least. Those bridges
// are a cheapest connected dominating set, so most searches here work on sets.
package bridges

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// Objective is Morgan and Grout's minimum active bridge tree.
func Objective() search.Objective {
	return search.Objective{
		Name: "mab", Summary: "fewest relays", AvoidsWeakLinks: true,
		Evaluate: func(p *search.Problem, t *graph.Tree) search.Score {
			return search.Score{Value: t.BridgeCost(p.Graph)}
		},
		Bound:  quickBound,
		Repair: repair,
		Algorithms: []search.Algorithm{
			{Name: "window", Summary: "local search with node weights, a window at a time", Solve: search.Anytime(windowSearch)},
			{Name: "add", Summary: "Morgan and Grout's greedy construction", Solve: search.Direct(add)},
			{Name: "drop", Summary: "greedy removal from the set of all nodes", Solve: search.Anytime(drop)},
			{Name: "ts", Summary: "Morgan and Grout's tabu search", Solve: search.Anytime(tabuSearch)},
			{Name: "sa", Summary: "Morgan and Grout's annealing by node swaps", Solve: search.Anytime(anneal)},
		},
	}
}

// positiveCosts turns bridge costs into integers of at least 1, whose sums are exact. Multiplying by unit turns them back.
func positiveCosts(g *graph.Graph) (costs []int64, unit float64) {
	for _, n := range g.Nodes {
		if !n.Leaf {
			unit = max(unit, n.BridgeCost)
		}
	}
	unit = max(unit, 1e-200) / (1 << 40)
	costs = make([]int64, g.N())
	for v, n := range g.Nodes {
		costs[v] = int64(min(max(n.BridgeCost/unit, 1), 1<<40))
	}
	return costs, unit
}

// bridgesOf marks the nodes with more than one link in a tree.
func bridgesOf(parent []int) []bool {
	degree, bridge := make([]int, len(parent)), make([]bool, len(parent))
	for v, u := range parent {
		if u != graph.None {
			degree[v]++
			degree[u]++
		}
	}
	for v, d := range degree {
		bridge[v] = d > 1
	}
	return bridge
}

func costOf(g *graph.Graph, bridge []bool) (cost float64) {
	for v, on := range bridge {
		if on {
			cost += g.Nodes[v].BridgeCost
		}
	}
	return cost
}
