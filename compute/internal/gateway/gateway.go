// Package gateway plans forests with a root at each gateway: Wen and Lin's
// fair forest of least flow, and the forest that balances the uplinks.
package gateway

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

var infinity = math.Inf(1)

// Forest is Wen and Lin's top load-balanced forest.
func Forest() search.Objective {
	return search.Objective{
		Name: "forest", Summary: "least flow, with each gateway's branches loaded fairly",
		Shape: search.Forest, AvoidsWeakLinks: true,
		Evaluate: func(p *search.Problem, t *graph.Tree) (s search.Score) {
			for v, n := range p.Nodes {
				s.Value += n.Demand * float64(t.Depth[v])
			}
			return s
		},
		Algorithms: []search.Algorithm{{Name: "glbr", Summary: "Wen and Lin's greedy construction", Solve: search.Direct(glbr)}},
	}
}

// Balance spreads the load over the gateways.
func Balance() search.Objective {
	return search.Objective{
		Name: "balance", Summary: "lowest peak of gateway load over uplink capacity",
		Shape: search.Forest, Total: search.Max,
		Evaluate: func(p *search.Problem, t *graph.Tree) (s search.Score) {
			load := t.Loads(p.Graph)
			for _, r := range p.Roots {
				s.Value = max(s.Value, load[r]/p.Nodes[r].Uplink)
			}
			return s
		},
	}
}

// Fairness is Jain's index over a gateway's branches. Each neighbour counts as
// a branch, loaded or not, unless it is a gateway or another gateway's child.
func Fairness(g *graph.Graph, parent []int, load []float64, gateway int) float64 {
	var branches, sum, squares float64
	for _, a := range g.Adj[gateway] {
		switch u := parent[a.To]; {
		case u == gateway:
			branches, sum, squares = branches+1, sum+load[a.To], squares+float64(load[a.To]*load[a.To])
		case u != graph.None && parent[u] != graph.None:
			branches++
		}
	}
	if squares == 0 {
		return 1
	}
	return sum * sum / (branches * squares)
}

func hasCapacities(g *graph.Graph) bool {
	for i := range g.Links {
		if g.Capacity(i) < infinity {
			return true
		}
	}
	return false
}
