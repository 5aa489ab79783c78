package gateway

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// narrows is what the mesh around a gateway allows its branches to carry.
//
// Branches share no node. So where some nodes cut the gateway off from the
// rest, only as many branches can pass them, and the others must share the
// demand on the near side. That limits the load that the gateway can take fairly.
type narrows struct {
	// sure counts the neighbours that are branches in every forest.
	sure float64
	// whole applies where all of those are the gateway's children, and gapped where one is not, and so has no load.
	whole, gapped tiers
}

// tiers has the lightest branches first. No forest's loads are more even than
// those that fill all branches to one level, each up to its tier's most.
type tiers []tier

type tier struct{ branches, most float64 }

// cut is a number of nodes that separate a gateway from all but the demand inside.
type cut struct{ nodes, inside float64 }

func (c cut) weigh(price float64) float64 { return float64(c.nodes*price) + c.inside }

// branchArcs lists the links on which g may have a child. The first sure of them are branches in every forest.
func (r *rules) branchArcs(g int) (arcs []graph.Arc, sure int) {
	rival := func(b graph.Arc) bool { return b.To != g && r.base[b.To] == graph.None }
	var unsure []graph.Arc
	for _, a := range r.Adj[g] {
		switch {
		case !r.usable(g, a):
		case a.Cost > r.WeakLink || slices.ContainsFunc(r.Adj[a.To], rival):
			unsure = append(unsure, a)
		default:
			arcs = append(arcs, a)
		}
	}
	return append(arcs, unsure...), len(arcs)
}

// survey finds each gateway's narrows, in the order of Roots. Those that the budget cuts short are too wide, and so still true.
func (r *rules) survey(w *search.Worker) []narrows {
	all, local := make([]narrows, len(r.Roots)), graph.Filled(r.N(), graph.None)
	for i, g := range r.Roots {
		arcs, sure := r.branchArcs(g)
		trace := func(children, loaded int) tiers {
			if sure == 0 || loaded == 0 || !w.Next() || w.Expired() {
				return tiers{{float64(loaded), infinity}}
			}
			return r.surroundings(arcs, children, local).tiers(w, float64(loaded), 2*r.meanDemand*float64(r.N()))
		}
		all[i] = narrows{float64(sure), trace(sure, len(arcs)), trace(0, max(0, len(arcs)-1))}
	}
	return all
}

// fairLoads is the most that each gateway's branches can carry with that index or better.
func (r *rules) fairLoads(index float64) []float64 {
	loads, grain, all := make([]float64, len(r.around)), search.Grain(r.Graph, demandOf), r.meanDemand*float64(r.N())
	for i, n := range r.around {
		// The index is at least that where sum² ≥ ratio × squares.
		ratio := float64((index - 1e-9) * n.sure)
		loads[i] = max(n.whole.fairLoad(ratio, all, grain), n.gapped.fairLoad(ratio, all, grain))
	}
	return loads
}

func (ts tiers) filled(level float64) (sum, squares float64) {
	for _, t := range ts {
		load := min(level, t.most)
		sum, squares = sum+float64(t.branches*load), squares+float64(t.branches*load*load)
	}
	return sum, squares
}

// fairLoad is the most, up to all, that the branches can carry while their sum squared is ratio times their squares.
func (ts tiers) fairLoad(ratio, all, grain float64) float64 {
	// The loads only grow less even as the level rises.
	low, high := 0.0, all
	for range 50 {
		level := float64((low + high) / 2)
		if sum, squares := ts.filled(level); sum*sum >= ratio*squares {
			low = level
		} else {
			high = level
		}
	}
	load, _ := ts.filled(high)
	load = roundDown(min(load, all), grain)
	// Whole grains fill less evenly still, which matters where they are few.
	const fewGrains = 200
	for grain > 0 && load > 0 && load <= fewGrains*grain && load*load < ratio*ts.leastSquares(load, grain) {
		load -= grain
	}
	return max(load, 0)
}

// leastSquares bounds the sum of squares of loads in whole grains: a grain at height h adds 2h + 1 to its branch's.
func (ts tiers) leastSquares(load, grain float64) float64 {
	squares := float64(load * grain)
	for level := grain; level < load; level += grain {
		below, _ := ts.filled(level)
		if below >= load {
			break
		}
		squares += float64(2 * grain * (load - below))
	}
	return squares
}
