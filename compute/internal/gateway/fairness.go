package gateway

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// seekFairness runs many short coolings, each on a few neighbouring gateways.
// Fair forests lie far apart: a gateway with a starved branch may be fair only
// with long thin branches, or with next to no load. So most coolings begin by
// felling some trees and growing them afresh.
func (a *annealer) seekFairness() {
	a.cool(schedule{moves: a.moves, sweeps: 40})
	var moves []move
	for !a.proven() && !a.w.Expired() {
		focus := a.pickGateways()
		moves = moves[:0]
		for _, m := range a.moves {
			if focus[a.nodes[m.node].hub] && focus[a.nodes[m.parent].hub] {
				moves = append(moves, m)
			}
		}
		if len(moves) == 0 {
			a.w.Next()
			continue
		}
		// Replanted trees have long trunks, which the rest of the budget must shorten.
		replanted := a.w.Spent() < 0.5 && a.w.IntN(3) == 0
		if replanted {
			a.jump(a.replant(focus))
		} else if a.w.IntN(3) > 0 {
			a.jump(a.regrow(focus))
		}
		a.inLoad = a.w.IntN(2) == 0
		a.cool(schedule{moves: moves, sweeps: 25 << a.w.IntN(1+a.w.IntN(5)), stiff: replanted || !a.settled() || a.w.IntN(2) == 0})
	}
}

// pickGateways marks a gateway, by preference an unfair one, and a few whose trees touch.
func (a *annealer) pickGateways() []bool {
	focus, first := make([]bool, len(a.hubs)), a.anyHub()
	for range a.w.IntN(len(a.hubs)) {
		if other := a.anyHub(); a.hubs[other].level > a.hubs[first].level {
			first = other
		}
	}
	focus[first] = true
	for more, tries := 1+a.w.IntN(4), len(a.moves); more > 0 && tries > 0; tries-- {
		m := a.moves[a.w.IntN(len(a.moves))]
		if from, to := a.nodes[m.node].hub, a.nodes[m.parent].hub; focus[from] != focus[to] {
			focus[from], focus[to] = true, true
			more--
		}
	}
	return focus
}

// regrow returns the record with some of the marked gateways' trees grown afresh, at random prices.
func (a *annealer) regrow(focus []bool) []int {
	partial, prices := slices.Clone(a.record.parent), make([]float64, a.N())
	spread := 2 * slices.Max(a.best) * a.w.Float64()
	felled := make([]bool, len(a.hubs))
	for i, g := range a.Roots {
		if felled[i] = focus[i] && (a.hubs[i].level > 0 || a.w.IntN(2) == 0); felled[i] {
			prices[g] = float64(spread * (float64(a.w.Float64()) - 0.5))
		}
	}
	for v, n := range a.nodes {
		if felled[n.hub] {
			partial[v] = graph.None
		}
	}
	return a.complete(partial, prices, func(u int, _ graph.Arc) float64 {
		switch {
		case !focus[a.nodes[u].hub]:
			return float64(a.N())
		case a.base[u] == graph.None:
			return 1 + float64(spread*a.w.Float64()/4)
		}
		return 1 + float64(a.w.Float64())
	})
}
