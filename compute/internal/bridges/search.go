package bridges

import (
	"context"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// A window holds from smallWindow to three times as many bridges.
	smallWindow = 15
	// wholeLimit is the most bridges for which a search of the whole part at once still pays.
	wholeLimit = 300
)

// windowSearch is the default: the fewest bridges, then good links and short paths.
func windowSearch(ctx context.Context, p *search.Problem) search.Result {
	if p.Previous != nil {
		return replan(ctx, p)
	}
	start := bridgesOf(add(p).Parent)
	bound := lagrangianBound(ctx, p.Share(0.1), costOf(p.Graph, start))
	fewest := shrink(ctx, p.Share(0.92), start, bound, true)
	return search.Result{Parent: polish(ctx, p, fewest).Parent, Bound: bound}
}

// replan first looks for gains that leave the other bridges alone, and only then for any.
func replan(ctx context.Context, p *search.Problem) search.Result {
	mended := repair(p).Parent
	start := bridgesOf(mended)
	bound := lagrangianBound(ctx, p.Share(0.1), costOf(p.Graph, start))
	near := shrink(ctx, p.Share(0.25), start, bound, false)
	far := shrink(ctx, p.Share(0.85), near, bound, true)
	found := []search.Candidate{candidate(p, keepingLinks(p, near)), candidate(p, shortTree(p, start))}
	// Shorter paths alone are no reason to change bridges.
	if search.Below(costOf(p.Graph, far), costOf(p.Graph, start)) {
		for _, c := range []search.Candidate{candidate(p, keepingLinks(p, far)), polish(ctx, p, far)} {
			c.Tie = graph.Largest
			found = append(found, c)
		}
	}
	return search.Result{Parent: p.Settle(candidate(p, mended), found...).Parent, Bound: bound}
}

// shrink returns the cheapest set of bridges that it finds from start.
func shrink(ctx context.Context, p *search.Problem, start []bool, bound float64, drift bool) []bool {
	costs, unit := positiveCosts(p.Graph)
	enough := int64(bound/unit*(1+1e-12)) + int64(p.N())
	if cost := costOf(p.Graph, start); !search.Below(bound, cost) {
		return start
	}
	return bridgesOf(search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		b := newBackbone(p, costs, start)
		improve := func(centre, bridges, patience int) bool {
			if b.cost <= enough || w.Expired() || !w.Next() {
				return false
			}
			before := b.cost
			if b.improve(w, centre, bridges, patience, enough, drift); b.cost < before {
				p.Report(costOf(p.Graph, b.bridge), bound)
			}
			return true
		}
		// Many brief windows suit meshes with long paths, so every other worker keeps to them. The rest
		// grow more patient each round, and search the whole part too, which suits meshes with short paths.
		brief, mostPatience := w.Index%2 == 1, 64
		if brief {
			mostPatience = 8
		}
		for effort, going := 1, true; going; effort = min(2*effort, 1024) {
			began := w.Steps()
			for range (1 + effort/16) * (1 + 2*b.count/smallWindow) {
				size := smallWindow + w.IntN(2*smallWindow)
				going = going && improve(w.IntN(p.N()), size, size*min(2*effort, mostPatience))
			}
			if b.count <= wholeLimit && drift && !brief {
				going = going && improve(0, p.N(), (w.Steps()-began)*(wholeLimit-b.count/2)/wholeLimit*2)
			}
		}
		c := candidate(p, shortTree(p, b.bridge))
		c.Proven = b.cost <= enough
		return c
	}).Parent)
}
