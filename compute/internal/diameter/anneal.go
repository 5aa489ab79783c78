package diameter

import (
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// movesPerIteration makes an iteration about ten microseconds of work.
	movesPerIteration = 100
	// Temperatures are multiples of the mesh's own scale of costs.
	hot, warm, cold = 0.5, 0.12, 0.025
	// The lengths of runs, in moves for each node. Long runs grow as they go on.
	shortRun, longRun = 400, 8000
)

// replan is the default: annealing, whose gain must pay for the nodes that it moves from a plan in force.
func (m *mesh) replan(ctx context.Context) search.Candidate {
	start := m.start()
	best := m.anneal(ctx, start)
	if m.Previous == nil {
		return best
	}
	// Settle may turn trees to another root, and here a tree's root is its centre.
	loose := func(c search.Candidate) search.Candidate { c.Parent = slices.Clone(c.Parent); return c }
	if search.Below(m.Settle(loose(start), loose(best)).Value, start.Value) {
		return best
	}
	start.Proven = best.Proven && !search.Below(best.Value, start.Value)
	return start
}

// anneal works in phases. Short runs scout for a centre, long ones search
// afresh about the best, and a last, cooler one refines the best tree.
func (m *mesh) anneal(ctx context.Context, best search.Candidate) search.Candidate {
	if m.Previous != nil && !best.Proven {
		best = better(best, m.mended(m.free))
	}
	if best.Proven {
		return best
	}
	if m.top == 1 {
		star := m.prim(ctx)
		best = better(best, star)
		best.Proven = star.Proven
		return best
	}
	if m.linked {
		m = m.screened(ctx, 0.08)
	}
	seed := m.Seed
	phase := func(share float64, run func(*annealer)) {
		if best.Proven {
			return
		}
		q := m.share(share)
		seed += 1 << 32 // or each phase would replay the last one's random numbers
		q.Seed = seed
		best = better(best, search.Parallel(ctx, q.Problem, func(w *search.Worker) search.Candidate {
			a := &annealer{levels: newLevels(m), w: w, best: best}
			run(a)
			return a.best
		}))
	}
	phase(0.15, (*annealer).scout)
	phase(0.8, (*annealer).explore)
	phase(0.95, (*annealer).refine)
	return better(best, m.descend(m.Worker(ctx, 0), best.Parent, (*shape).exchangeLink))
}

type annealer struct {
	*levels
	w    *search.Worker
	best search.Candidate
}

func (a *annealer) done() bool { return a.best.Proven || a.w.Spent() >= 1 }

func (a *annealer) scout() {
	for i := a.w.Index; !a.done() && a.w.Next(); i += a.w.Count {
		// The list is cut short and begun again, as the likely centres deserve a second look.
		if f := a.frameAt(a.centres[i%min(len(a.centres), a.N())]); f != nil {
			a.cool(f.fewest, hot, shortRun)
		}
	}
}

func (a *annealer) explore() {
	for run, sweeps := 1, longRun; !a.done(); run, sweeps = run+1, sweeps+sweeps/8 {
		// On a sparse mesh a centre seldom moves by itself.
		if run%3 == 0 {
			a.cool(a.randomFrame(a.w).fewest, hot, sweeps)
		} else {
			a.cool(a.bestLevels(), hot, sweeps)
		}
	}
}

func (a *annealer) refine() {
	for sweeps := longRun; !a.done(); sweeps += sweeps / 8 {
		a.cool(a.bestLevels(), warm, sweeps)
	}
}

func (a *annealer) bestLevels() []int {
	f, parent := a.frameOf(a.best.Parent)
	return f.depths(parent)
}

// scale returns the size of a typical change in cost. The fine one is the
// spread of a node's cheapest links; the coarse one grows as the limit bites.
func (a *annealer) scale() (fine, coarse float64) {
	var spreads []float64
	for _, arcs := range a.near {
		if spread := arcs[min(3, len(arcs)-1)].cost - arcs[0].cost; spread > 0 {
			spreads = append(spreads, spread)
		}
	}
	excess := (a.best.Value - a.bound) / float64(a.N())
	if len(spreads) == 0 {
		return excess, excess
	}
	slices.Sort(spreads)
	fine = spreads[len(spreads)/2]
	return min(fine, 6*excess), max(fine, min(2*excess, 20*fine))
}

// cool anneals from a coding for that many moves a node, or faster where the
// budget would end first.
func (a *annealer) cool(level []int, from float64, sweeps int) {
	fine, coarse := a.scale()
	first, last := from*coarse, cold*fine
	a.load(level)
	tree, least := a.tree(nil), a.cost
	began, iterations := a.w.Spent(), float64(sweeps)*float64(a.N())/movesPerIteration
	for i, progress := 0, 0.0; progress < 1 && search.Below(a.bound, least) && a.w.Next(); i++ {
		if i%(1+a.N()/16) == 0 {
			a.refresh()
		}
		// Rounding hides the last digit of Pow, which differs between processors.
		temperature := first * float64(float32(math.Pow(last/first, progress)))
		for range movesPerIteration {
			if a.stage(a.w.Uint64()) && a.settle(temperature*a.w.ExpFloat64()) && search.Below(a.cost, least) {
				tree, least = a.tree(tree), a.cost
			}
		}
		progress = max(float64(i)/iterations, (a.w.Spent()-began)/(1-began))
	}
	a.best = better(a.best, a.candidate(tree))
}
