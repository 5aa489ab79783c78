// Package throughput plans the forest with the best fair rates, under the limits of uplinks, links and shared air.
//
// Each router's demand is its weight: it is taken to want all that it can get, and rates are weighted max-min fair.
// The value is the total weight over the geometric mean of the rates for a unit of weight, so less is better.
package throughput

import (
	"context"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// Objective takes the repair that its search starts from, which must honour pins.
func Objective(repair func(*search.Problem) search.Result) search.Objective {
	return search.Objective{
		Name: "throughput", Summary: "best fair rates under the limits of uplinks, links and shared air",
		Shape: search.Forest, Repair: repair,
		Evaluate: func(p *search.Problem, t *graph.Tree) search.Score {
			f := newFiller(newModel(p))
			return search.Score{Value: f.value(t.Parent, f.numbers(t), t.Order), Weight: f.total}
		},
		ChooseLinks: func(p *search.Problem, t *graph.Tree) {
			m := newModel(p)
			t.UseAll(m.sources(m.chooseLinks(t)))
		},
		Algorithms: []search.Algorithm{{
			Name: "anneal", Summary: "annealing that moves subtrees, on the resources' loads and then on the rates",
			Solve: search.Anytime(func(ctx context.Context, p *search.Problem) search.Result { return solve(ctx, p, repair(p).Parent) }),
		}},
	}
}

func solve(ctx context.Context, p *search.Problem, mended []int) search.Result {
	m := newModel(p)
	if m.total == 0 {
		return search.Result{Parent: mended}
	}
	bound := m.bound(p.Share(0.15).Worker(ctx, 0))
	base := search.Candidate{Parent: mended, Link: m.chooseLinks(graph.MustTree(p.Graph, mended))}
	best := search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		f := newForest(m, w, base)
		f.ease(0.4)
		return f.polish(bound)
	})
	return search.Result{Parent: best.Parent, Links: m.sources(best.Link), Bound: bound}
}
