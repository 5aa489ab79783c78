package gateway

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// movesPerIteration makes an iteration take about as long as those of other searches.
const movesPerIteration = 32

// anneal improves start until its value meets bound. Detours and pins are never
// broken; capacities, fairness and the peak that it aims for are, at a price that adapts.
func (r *rules) anneal(ctx context.Context, p *search.Problem, start search.Candidate, bound float64) search.Candidate {
	leastFlow, grain := bound, search.Grain(r.Graph, demandOf)
	if !r.fair {
		leastFlow = r.shortestFlow()
	}
	return search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		if w.Index > 0 && w.Expired() {
			return start
		}
		a := &annealer{state: newState(r), w: w, bound: bound, leastFlow: leastFlow, grain: grain}
		a.begin(start.Parent)
		switch {
		case len(a.moves) <= len(a.nodes)-len(a.hubs): // one move for each node leaves no choice
		case r.movable != nil:
			if a.confine(); len(a.moves) > 0 {
				a.seekFairness()
			}
		case r.fair:
			a.seekFairness()
		default:
			a.seekBalance()
		}
		a.tidy()
		c := r.candidate(slices.Clone(a.record.parent))
		c.Proven = a.proven()
		return c
	})
}

func demandOf(n graph.Node) float64 { return n.Demand }

type annealer struct {
	*state
	w                       *search.Worker
	bound, leastFlow, grain float64
}

// settled reports whether nothing but the flow could improve.
func (a *annealer) settled() bool {
	if a.fair {
		return a.record.overflow <= a.tiny && a.record.worst == 0
	}
	return a.record.overflow <= a.tiny && !search.Below(a.bound, a.record.worst)
}

func (a *annealer) proven() bool {
	return a.settled() && !search.Below(a.leastFlow, a.record.flow)
}

// schedule describes one cooling.
type schedule struct {
	moves []move
	// sweeps is how often each move is tried, if the budget allows.
	sweeps int
	// stiff starts the constraints at a high price, with the heat to get past it.
	stiff bool
	// steer, if set, is called as progress runs from 0 to 1.
	steer func(progress float64)
}

// cool lets the temperature fall once, and then returns to the record.
func (a *annealer) cool(s schedule) {
	luck, weight := a.w.Float64(), a.meanLength
	hot, cold := a.unit*(0.25+float64(1.5*luck*luck*luck)), a.unit*0.05
	if s.stiff {
		doublings := a.w.IntN(6)
		weight, hot = weight*float64(int(1)<<doublings), hot*float64(1+a.w.IntN(1+doublings))
	}
	a.overflowWeight = weight
	for i := range a.hubs {
		a.hubs[i].weight = weight
		a.assess(&a.hubs[i])
	}
	share := 0.5
	if a.w.Spent() > 0.8 {
		share = 1
	}
	cooling := a.w.Cool(1+s.sweeps*len(s.moves)/movesPerIteration, share)
	for progress := 0.0; progress < 1 && !a.proven(); progress = cooling.Progress() {
		if s.steer != nil {
			s.steer(progress)
		}
		// Prices that rose at once would freeze the forest around a constraint that cannot be met.
		left := 1 - progress
		a.reweigh(progress < 0.85, 8*weight/(float64(left*left*left)+1e-3))
		if a.run(s.moves, search.Temperature(hot, cold, progress)) {
			a.report()
		}
	}
	a.begin(a.record.parent)
}

// run tries a batch of moves, and reports whether the record fell.
func (a *annealer) run(moves []move, temperature float64) (improved bool) {
	for left := max(len(moves)/8, len(a.hubs), 1); left > 0 && a.w.Next(); left -= movesPerIteration {
		for range movesPerIteration {
			if i, tolerance := a.w.Propose(len(moves), temperature); a.try(&moves[i], tolerance) && a.beatsRecord() {
				improved = true
			}
		}
	}
	return improved
}

func (a *annealer) report() {
	switch {
	case !a.fair:
		a.Report(a.record.worst, a.bound)
	case a.settled() && a.Previous == nil:
		a.Report(a.record.flow, a.bound)
	}
}

// reweigh raises the price of each broken constraint. While it may relax, it
// lowers the others' and keeps under ceiling; after that it drives towards feasibility.
func (a *annealer) reweigh(relax bool, ceiling float64) {
	adapt := func(weight *float64, strain float64) {
		switch {
		case strain > a.tiny && relax:
			*weight = min(*weight*1.08, ceiling)
		case strain > a.tiny:
			*weight = min(*weight*1.3, a.meanLength*1e5)
		case relax:
			*weight = max(*weight*0.95, a.meanLength/20)
		}
	}
	heaviest := 0.0
	for i := range a.hubs {
		adapt(&a.hubs[i].weight, a.hubs[i].strain)
		heaviest = max(heaviest, a.hubs[i].weight)
	}
	// Capacity outranks the gateways' constraints.
	if adapt(&a.overflowWeight, a.overflow); a.overflow > a.tiny && !relax {
		a.overflowWeight = max(a.overflowWeight, 100*heaviest)
	}
}

// tidy takes each move from the record that shortens a path, or finds a cheaper link, and harms nothing.
func (a *annealer) tidy() {
	if !a.fair {
		a.aim(false, 0)
	}
	for i := range a.hubs {
		a.hubs[i].weight = 1e9 * a.meanLength
	}
	a.overflowWeight = 1e13 * a.meanLength
	cost := graph.MustTree(a.Graph, a.record.parent).Cost
	for pass, moved := 0, true; pass < 4 && moved; pass++ {
		moved = false
		for i := range a.moves {
			m := &a.moves[i]
			v, price := &a.nodes[m.node], a.Links[m.link].Cost
			dist := a.nodes[m.parent].dist + m.length
			if (dist < v.dist || dist == v.dist && price < cost[m.node]) && a.try(m, 0) {
				cost[m.node], moved = price, true
				if r := &a.record; !a.beatsRecord() && r.above == 0 && a.overflow <= r.overflow+a.tiny && a.flow <= r.flow+a.tiny {
					a.save()
				}
			}
		}
	}
}
