package diameter

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// linksPerIteration makes an iteration here about as much work as one of annealing.
const linksPerIteration = 500

// screened returns m with its centres in a better order, for a share of the budget.
//
// There are far more links than the annealing can try as centres, and where
// costs are not distances, the middle of the mesh is a poor guide to them. So
// those with the cheapest quick trees take turns with those nearest the middle.
func (m *mesh) screened(ctx context.Context, share float64) *mesh {
	estimate := graph.Filled(len(m.centres), math.Inf(1))
	search.Parallel(ctx, m.Share(share), func(w *search.Worker) search.Candidate {
		code := newLevels(m)
		for i := w.Index; i < len(m.centres) && w.Next(); i += w.Count {
			if f := m.frameAt(m.centres[i]); f != nil {
				code.load(f.pathLevels(func(cost float64) float64 { return cost }))
				estimate[i] = code.cost
			}
			for range len(m.Links) / linksPerIteration {
				w.Next()
			}
			w.Expired() // those quick counts have made Next slow to read the clock
		}
		return search.Candidate{}
	})
	var promising []int
	for i, cost := range estimate {
		if !math.IsInf(cost, 1) {
			promising = append(promising, i)
		}
	}
	slices.SortStableFunc(promising, func(a, b int) int { return cmp.Compare(estimate[a], estimate[b]) })
	sorted, listed := *m, make([]bool, len(m.centres))
	sorted.centres = nil
	list := func(i int) {
		if !listed[i] {
			listed[i], sorted.centres = true, append(sorted.centres, m.centres[i])
		}
	}
	for i := range m.centres {
		list(i)
		if i < len(promising) {
			list(promising[i])
		}
	}
	return &sorted
}
