package paths

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// routingTree seeks the tree with the shortest mean path, which is NP-hard. The
// best tree of shortest paths is within a factor of two, and annealing goes on from there.
func routingTree(ctx context.Context, m measure) search.Result {
	best, bound := m.survey(ctx)
	start := best
	best = search.Parallel(ctx, m.Problem, func(w *search.Worker) search.Candidate { return m.anneal(w, start, bound) })
	if m.Previous != nil {
		best = m.Settle(m.mean(search.Reattach(m.Problem).Parent), best)
	}
	return search.Result{Parent: best.Parent, Bound: bound}
}

func (m measure) mean(parent []int) search.Candidate {
	t := graph.MustTree(m.Graph, parent)
	return search.Candidate{Parent: parent, Value: m.paths(t).Mean(), Tie: t.LinkCost()}
}

// survey tries the shortest paths from each node. If it gets through them all,
// it also knows the mean distance in the mesh, which no tree can beat.
func (m measure) survey(ctx context.Context) (best search.Candidate, bound float64) {
	parent, _ := m.from(m.Centre())
	best = m.mean(parent)
	// A survey from one node costs about as much as an iteration for each node.
	p, nodes := m.Share(0.3), m.N()
	if p.Iterations > 0 {
		nodes = min(nodes, 20*p.Iterations/m.N())
	}
	totals, trees := make([]float64, nodes), graph.Filled(nodes, infinity)
	order := p.Worker(ctx, 0).Perm(m.N())
	var next, done atomic.Int64
	search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		for i := int(next.Add(1) - 1); i < nodes && !w.Expired(); i = int(next.Add(1) - 1) {
			v := order[i]
			parent, dist := m.from(v)
			for u, d := range dist {
				if u != v {
					totals[i] += max(0, d-m.overhang(u)-m.overhang(v))
				}
			}
			if !m.Nodes[v].Leaf {
				trees[i] = m.mean(parent).Value
			}
			done.Add(1)
		}
		return search.Candidate{}
	})
	if nodes > 0 && slices.Min(trees) < best.Value {
		parent, _ = m.from(order[slices.Index(trees, slices.Min(trees))])
		best = m.mean(parent)
	}
	if int(done.Load()) == m.N() {
		for _, total := range totals {
			bound += total / float64(m.N()) / float64(m.N()-1)
		}
	}
	m.Report(best.Value, bound)
	return best, bound
}

// anneal runs ever longer coolings, each from the best tree so far.
func (m measure) anneal(w *search.Worker, best search.Candidate, bound float64) search.Candidate {
	if len(m.Links) < m.N() {
		return best
	}
	pairs := float64(m.N()) * float64(m.N()-1) / 2
	for sweeps := 2; search.Below(bound, best.Value) && !w.Expired(); sweeps = min(2*sweeps, 256) {
		r := newRing(m, best.Parent)
		// At this heat a node may take a path to all the others that is a few per cent longer.
		luck := w.Float64()
		hot := best.Value * pairs / float64(m.N()) * (0.02 + float64(luck*luck))
		cooling := w.Cool(sweeps*len(m.Links), 0.7)
		for progress := 0.0; progress < 1; progress = cooling.Progress() {
			temperature := search.Temperature(hot, 0, progress*1.2)
			for i := 0; i < 32 && w.Next(); i++ {
				r.exchange(w, w.IntN(len(m.Links)), temperature)
			}
		}
		if c := m.mean(r.parent); c.Beats(best) {
			best = c
			m.Report(best.Value, bound)
		}
	}
	best.Proven = !search.Below(bound, best.Value)
	return best
}
