package paths

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

func cheapestTree(p *search.Problem) search.Result {
	candidate := func(parent []int) search.Candidate {
		return search.Candidate{Parent: parent, Value: graph.MustTree(p.Graph, parent).LinkCost()}
	}
	best := candidate(kruskal(p, false))
	if p.Previous == nil {
		return search.Result{Parent: best.Parent, Bound: best.Value}
	}
	return search.Result{Parent: p.Settle(candidate(kruskal(p, true)), best).Parent, Bound: best.Value}
}

// kruskal spans the nodes that may relay, and gives each other node its cheapest
// link to one. Links of the previous plan win ties or, to mend it, come first.
func kruskal(p *search.Problem, mend bool) []int {
	type ranked struct {
		cost      float64
		link, age int
	}
	order := make([]ranked, len(p.Links))
	for i, l := range p.Links {
		order[i] = ranked{l.Cost, i, 0}
		if p.Previous != nil && (p.Previous[l.A] == l.B || p.Previous[l.B] == l.A) {
			if order[i].age = 1; mend {
				order[i].cost = -1
			}
		}
	}
	slices.SortFunc(order, func(a, b ranked) int {
		if a.cost != b.cost {
			return cmp.Compare(a.cost, b.cost)
		}
		return cmp.Or(b.age-a.age, a.link-b.link)
	})
	joined, served := graph.NewSets(p.N()), make([]bool, p.N())
	var chosen []int
	for _, r := range order {
		l := p.Links[r.link]
		leafA, leafB := p.Nodes[l.A].Leaf, p.Nodes[l.B].Leaf
		if leafA && (leafB || served[l.A]) || leafB && served[l.B] || !joined.Join(l.A, l.B) {
			continue
		}
		chosen, served[l.A], served[l.B] = append(chosen, r.link), true, true
	}
	return p.Orient(chosen, p.Anchors()[0])
}
