// Package paths plans the trees that Morgan and Grout compare with the fewest
// bridges: least link cost, and shortest longest or mean path.
package paths

import (
	"context"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// measure is a way to measure paths: by their links, or by the bridges between their ends.
//
// For bridges, each link is as long as the mean cost of its two ends. A path
// then measures its bridges plus half of each end, and that overhang is taken off.
type measure struct {
	*search.Problem
	bridges bool
}

func (m measure) length(from int, a graph.Arc) float64 {
	if m.bridges {
		return m.overhang(from) + m.overhang(a.To)
	}
	return a.Cost
}

func (m measure) overhang(v int) float64 {
	if m.bridges {
		return float64(m.Nodes[v].BridgeCost / 2)
	}
	return 0
}

func (m measure) paths(t *graph.Tree) graph.Paths {
	if m.bridges {
		return t.BridgePaths(m.Graph)
	}
	return t.LinkPaths()
}

// from returns the shortest paths from any node, even one that may not relay.
func (m measure) from(v int) (parent []int, dist []float64) {
	parent, dist = graph.Filled(m.N(), graph.None), graph.Filled(m.N(), infinity)
	dist[v] = 0
	var queue graph.Heap
	for queue.Push(v, 0); len(queue) > 0; {
		u, d := queue.Pop()
		if d > dist[u] || u != v && m.Nodes[u].Leaf {
			continue
		}
		for _, a := range m.Adj[u] {
			if far := d + m.length(u, a); far < dist[a.To] && (!m.Nodes[u].Leaf || !m.Nodes[a.To].Leaf) {
				parent[a.To], dist[a.To] = u, far
				queue.Push(a.To, far)
			}
		}
	}
	return parent, dist
}

// CheapestLinks is the minimum spanning tree.
func CheapestLinks() search.Objective {
	return search.Objective{
		Name: "mst", Summary: "least total link cost",
		Evaluate: func(_ *search.Problem, t *graph.Tree) search.Score { return search.Score{Value: t.LinkCost()} },
		Repair:   func(p *search.Problem) search.Result { return search.Result{Parent: kruskal(p, true)} },
		Algorithms: []search.Algorithm{
			{Name: "kruskal", Summary: "Kruskal's algorithm, which is exact", Solve: search.Direct(cheapestTree)},
		},
	}
}

// LongestPath is the minimum maximum path tree.
func LongestPath() search.Objective {
	return longestPath("mmp", "shortest longest path, in link cost", false)
}

// MeanPath is the minimum average path tree.
func MeanPath() search.Objective {
	return meanPath("map", "shortest mean path, in link cost", false)
}

// LongestBridgePath is the minimum maximum bridge path tree.
func LongestBridgePath() search.Objective {
	return longestPath("mmbp", "shortest longest path, in relays crossed", true)
}

// MeanBridgePath is the minimum average bridge path tree.
func MeanBridgePath() search.Objective {
	return meanPath("mabp", "shortest mean path, in relays crossed", true)
}

func longestPath(name, summary string, bridges bool) search.Objective {
	solve := func(ctx context.Context, p *search.Problem) search.Result {
		return centredTree(ctx, measure{p, bridges})
	}
	return search.Objective{
		Name: name, Summary: summary, Total: search.Max, AvoidsWeakLinks: bridges,
		Evaluate: func(p *search.Problem, t *graph.Tree) search.Score {
			return search.Score{Value: measure{p, bridges}.paths(t).Longest}
		},
		Algorithms: []search.Algorithm{{Name: "centre", Summary: "shortest paths from the absolute centre, which is exact", Solve: search.Anytime(solve)}},
	}
}

func meanPath(name, summary string, bridges bool) search.Objective {
	solve := func(ctx context.Context, p *search.Problem) search.Result {
		return routingTree(ctx, measure{p, bridges})
	}
	return search.Objective{
		Name: name, Summary: summary, Total: search.PairMean, AvoidsWeakLinks: bridges,
		Evaluate: func(p *search.Problem, t *graph.Tree) search.Score {
			return search.Score{Value: measure{p, bridges}.paths(t).Mean()}
		},
		Algorithms: []search.Algorithm{{Name: "anneal", Summary: "the best tree of shortest paths, then annealing by link exchange", Solve: search.Anytime(solve)}},
	}
}
