// Package bridges finds the tree whose active bridges cost least.
package bridges

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// Objective is Morgan and Grout's minimum active bridge tree.
func Objective() search.Objective {
	return search.Objective{
		Name: "mab", Summary: "fewest active bridges", AvoidsWeakLinks: true,
		Evaluate: func(p *search.Problem, t *graph.Tree) search.Score {
			return search.Score{Value: t.BridgeCost(p.Graph)}
		},
		Algorithms: []search.Algorithm{{Name: "add", Summary: "Morgan and Grout's greedy construction", Solve: search.Direct(add)}},
	}
}

func add(p *search.Problem) search.Result {
	parent, spanned := graph.Filled(p.N(), graph.None), make([]bool, p.N())
	gain, first := make([]int, p.N()), graph.None
	for v, arcs := range p.Adj {
		if gain[v] = len(arcs); !p.Nodes[v].Leaf && (first == graph.None || gain[v] > gain[first]) {
			first = v
		}
	}
	var queue graph.Heap
	span := func(v, from int) {
		spanned[v], parent[v] = true, from
		for _, a := range p.Adj[v] {
			gain[a.To]--
		}
		if !p.Nodes[v].Leaf {
			queue.Push(v, -float64(gain[v]))
		}
	}
	for span(first, graph.None); len(queue) > 0; {
		v, key := queue.Pop()
		if -key > float64(gain[v]) {
			queue.Push(v, -float64(gain[v]))
			continue
		}
		for _, a := range p.Adj[v] {
			if !spanned[a.To] {
				span(a.To, v)
			}
		}
	}
	return search.Result{Parent: parent}
}
