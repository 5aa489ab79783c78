package gateway

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// settleNearby improves a mended forest in the trees that the repair changed, and then in those
// next to them too. A search of the whole mesh would mend as much, but shuffle every tree on the way.
func (r *rules) settleNearby(ctx context.Context, mended search.Candidate) search.Candidate {
	best, root := mended, graph.Roots(mended.Parent)
	changed := make([]bool, r.N())
	for v, u := range mended.Parent {
		if u == r.Previous[v] {
			continue
		}
		changed[root[v]] = true
		if was := r.PreviousRoot[v]; was != graph.None {
			changed[was] = true
		}
	}
	touching := slices.Clone(changed)
	for _, l := range r.Links {
		if a, b := root[l.A], root[l.B]; changed[a] || changed[b] {
			touching[a], touching[b] = true, true
		}
	}
	for _, gateways := range [][]bool{changed, touching} {
		nearby := *r
		for i, g := range r.Roots {
			if gateways[g] {
				nearby.movable = append(nearby.movable, i)
			}
		}
		if len(nearby.movable) == 0 || len(nearby.movable) == len(r.Roots) {
			break
		}
		best = r.Settle(best, nearby.anneal(ctx, r.Share(0.15), best, r.shortestFlow()))
	}
	return best
}

// confine drops the moves that reach beyond the trees that may change.
func (a *annealer) confine() {
	open := make([]bool, len(a.hubs))
	for _, i := range a.movable {
		open[i] = true
	}
	a.moves = slices.DeleteFunc(a.moves, func(m move) bool { return !open[a.nodes[m.node].hub] || !open[a.nodes[m.parent].hub] })
}

// anyHub draws a gateway whose tree may change.
func (a *annealer) anyHub() int {
	if a.movable == nil {
		return a.w.IntN(len(a.hubs))
	}
	return a.movable[a.w.IntN(len(a.movable))]
}
