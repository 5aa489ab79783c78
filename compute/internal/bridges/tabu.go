package bridges

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// tabuSearch is Morgan and Grout's TS, their Figure 5: trees of ADD passes, in
// which each child repeats its parent's pass with one more, later, alteration.
func tabuSearch(ctx context.Context, p *search.Problem) search.Result {
	t := &tabu{
		adder: newAdder(p), worker: p.Worker(ctx, 0), bound: quickBound(p),
		global: make([]bool, p.N()), local: make([]int, p.N()), best: pass{cost: math.Inf(1)},
	}
	for range p.Tabu.Restarts {
		first := t.first(t.global)
		if first == graph.None || !t.visit([]alteration{{node: first}}) {
			break
		}
	}
	return search.Result{Parent: t.best.parent}
}

type tabu struct {
	adder
	worker *search.Worker
	bound  float64
	best   pass
	// global bars nodes from starting a tree. local counts the passes, from the
	// tree's root down to the present one, in which a node was a bridge.
	global []bool
	local  []int
}

// visit runs one pass and its descendants, depth first. It reports whether to go on.
func (t *tabu) visit(alterations []alteration) bool {
	if t.best.parent != nil && (!search.Below(t.bound, t.best.cost) || !t.worker.Next()) {
		return false
	}
	s, depth := t.run(alterations, t.Tabu.Candidates), len(alterations)
	fertile := depth < t.Tabu.Depth && s.cost < t.best.cost+t.Tabu.Delta
	improved := search.Below(s.cost, t.best.cost)
	if improved {
		t.best = s
		t.Report(s.cost, t.bound)
	}
	for _, v := range s.bridges {
		t.global[v] = t.global[v] || improved || depth == 1
		t.local[v]++
	}
	if fertile {
		for _, child := range t.children(s.passedOver) {
			if !t.visit(append(slices.Clip(alterations), child)) {
				return false
			}
		}
	}
	for _, v := range s.bridges {
		t.local[v]--
	}
	return true
}

// children picks the k most attractive alterations that are not tabu: those
// that would span most, then the earliest, and each node once.
func (t *tabu) children(candidates []alteration) (chosen []alteration) {
	candidates = slices.DeleteFunc(candidates, func(a alteration) bool { return t.local[a.node] > 0 })
	slices.SortStableFunc(candidates, func(a, b alteration) int { return cmp.Compare(b.worth, a.worth) })
	for _, c := range candidates {
		if len(chosen) < t.Tabu.K && !slices.ContainsFunc(chosen, func(a alteration) bool { return a.node == c.node }) {
			chosen = append(chosen, c)
		}
	}
	return chosen
}
