package degree

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// movesPerIteration makes an iteration about ten microseconds of work.
	movesPerIteration = 40
	// hopelessRuns is how many runs go into breaking an impossible limit as little as can be.
	hopelessRuns = 4
	// shortlisted is how many links of each node the search favours.
	shortlisted = 8
	// firstSweeps is the first run's length, in moves for each node.
	firstSweeps = 100
	// cold is where every run ends. Temperatures are multiples of guide.scale.
	cold = 0.03
)

// heats are the temperatures at which runs begin, in turn.
var heats = [...]float64{0.3, 0.15, 1.5}

// guide is what the relaxation teaches the annealing.
type guide struct {
	// shortlist holds the links of least regret at each node.
	shortlist []int
	// scale is the size of a typical change in cost.
	scale    float64
	pressure []float64
	// ruinous is a fine that outweighs any saving.
	ruinous float64
}

func (o *outcome) guide() guide {
	g := guide{pressure: make([]float64, o.N())}
	u := o.dual
	if o.obstacle != nil {
		u = &dual{weights: make([]float64, len(o.Links))}
		for l, os := range o.offers {
			u.weights[l] = os[0].cost
		}
		u.tree, _ = o.spanning(u.weights)
	} else {
		g.pressure = u.pressure
	}
	regret, listed := o.regrets(u), make([]bool, len(o.Links))
	var steps []float64
	var worst graph.Heap
	for _, arcs := range o.Adj {
		for _, a := range arcs {
			// Many links tie at no regret; the lighter of them are the nearer.
			if key := regret[a.Link] + float64(1e-3*u.weights[a.Link]); o.possible(a.Link) && !math.IsInf(key, 1) {
				if worst.Push(a.Link, -key); len(worst) > shortlisted {
					worst.Pop()
				}
			}
		}
		for len(worst) > 0 {
			if l, _ := worst.Pop(); !listed[l] {
				listed[l], g.shortlist = true, append(g.shortlist, l)
				steps = append(steps, regret[l])
			}
		}
	}
	for _, os := range o.offers {
		g.ruinous = max(g.ruinous, os.top().cost)
	}
	g.ruinous = 100 * cmp.Or(g.ruinous, 1)
	steps = slices.DeleteFunc(steps, func(step float64) bool { return step <= 1e-9*g.ruinous })
	slices.Sort(steps)
	if g.scale = g.ruinous / 1e4; len(steps) > 0 {
		g.scale = steps[len(steps)/2]
	}
	g.scale = max(g.scale, o.grain)
	if o.variable {
		g.scale = max(g.scale, o.typicalUpgrade(g.shortlist))
	}
	return g
}

// typicalUpgrade is the median price of moving one of those links to its next system.
func (d *design) typicalUpgrade(links []int) float64 {
	steps := []float64{0}
	for _, l := range links {
		if os := d.offers[l]; len(os) > 1 {
			steps = append(steps, os[1].cost-os[0].cost)
		}
	}
	slices.Sort(steps)
	return steps[len(steps)/2]
}

// anneal improves the best tree by runs of simulated annealing, each longer than the last.
func (o *outcome) anneal(ctx context.Context, p *search.Problem) {
	if len(o.Links) < o.N() {
		if o.best.Excess == 0 {
			o.bound = o.best.Value // the part is a tree already
		}
		return
	}
	g := o.guide()
	found := search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		a := annealer{tree: newTree(o.design), guide: g, outcome: o, w: w, best: o.best}
		for run, sweeps := 0, float64(firstSweeps); !a.best.Proven && w.Spent() < 1; run, sweeps = run+1, sweeps*1.5 {
			if o.obstacle != nil && run == hopelessRuns {
				break
			}
			a.cool(heats[(run+w.Index)%len(heats)], sweeps)
		}
		return a.best
	})
	if found.Beats(o.best) {
		o.best = found
		graph.Reroot(o.best.Parent, o.root)
	}
}

type annealer struct {
	*tree
	guide
	outcome *outcome
	w       *search.Worker
	best    search.Candidate
	// general is the part of the fine that all nodes share.
	general float64
}

// cool anneals from the best tree for that many moves a node, or faster where
// the budget would end first.
func (a *annealer) cool(hot, sweeps float64) {
	a.load(a.best.Parent)
	a.general = a.scale
	best, surcharge := a.best, graph.Filled(a.N(), a.scale)
	best.Parent = slices.Clone(best.Parent)
	began, iterations := a.w.Spent(), sweeps*float64(a.N())/movesPerIteration
	for i, progress := 0, 0.0; progress < 1 && !best.Proven && a.w.Next(); i++ {
		// Rounding hides the last digit of Pow, which differs between processors.
		temperature := a.scale * hot * float64(float32(math.Pow(cold/hot, progress)))
		if i%(1+a.N()/movesPerIteration) == 0 {
			a.adjustFines(surcharge, temperature)
		}
		for range movesPerIteration {
			if !a.move(temperature*a.w.ExpFloat64()) || float64(a.excess) > best.Excess {
				continue
			}
			if float64(a.excess) < best.Excess || search.Below(a.cost, best.Value) {
				copy(best.Parent, a.parent)
				best.Value, best.Excess, best.Proven = a.cost, float64(a.excess), a.outcome.unbeatable(a.cost, a.excess)
			}
		}
		progress = max(float64(i)/iterations, (a.w.Spent()-began)/(1-began))
	}
	// Measuring afresh sheds the rounding of a long run.
	a.load(best.Parent)
	a.best = a.outcome.candidate(best.Parent, a.cost, a.excess)
}

// adjustFines keeps the search near the edge of what is valid: a node's fine
// grows while it or any other is overloaded, and otherwise sinks towards its pressure.
func (a *annealer) adjustFines(surcharge []float64, temperature float64) {
	if a.excess > 0 {
		a.general = min(a.general*1.02, a.ruinous)
	} else {
		a.general = max(a.general*0.95, 2*temperature)
	}
	for v := range surcharge {
		if a.excess > 0 && a.overloaded(v) {
			surcharge[v] = min(surcharge[v]*1.05, a.ruinous)
		} else {
			surcharge[v] = max(surcharge[v]*0.99, 2*temperature)
		}
		a.fine[v] = a.pressure[v] + surcharge[v] + a.general
	}
}

// move adds a random link and cuts the best of three on its cycle, if that
// costs less than the allowance: the two beside it, and one other.
func (a *annealer) move(allowance float64) bool {
	dice := a.w.Uint64()
	in := a.shortlist[(dice>>32)*uint64(len(a.shortlist))>>32]
	if dice&15 == 0 {
		arcs := a.Adj[a.w.IntN(a.N())]
		in = arcs[a.w.IntN(len(arcs))].Link
	}
	u, v := a.Links[in].A, a.Links[in].B
	if a.parent[u] == v || a.parent[v] == u || !a.possible(in) {
		return false
	}
	a.findCycle(u, v)
	left, length := len(a.sides[0]), len(a.sides[0])+len(a.sides[1])
	// The cycle's links are numbered from u to v.
	locate := func(i int) (side, place int) {
		if i < left {
			return 0, i
		}
		return 1, length - 1 - i
	}
	other := int(dice>>8&0xffffff) % length
	if dice&48 != 0 {
		dearest := -1.0
		for k, first := 0, other; k < length; k++ {
			i := first + k
			if i >= length {
				i -= length
			}
			side, place := locate(i)
			x := a.sides[side][place]
			if worth := a.worth(x); worth > dearest && i > 0 && i < length-1 {
				other, dearest = i, worth
			}
		}
	}
	cuts := [3]int{0, length - 1, other}
	chosen, least := none, change{cost: allowance}
	for k := range cuts {
		i := cuts[(k+int(dice>>6&3))%3] // ties must not always go the same way
		side, place := locate(i)
		if c, allowed := a.price(in, a.via[a.sides[side][place]]); allowed && c.total() < least.total() {
			chosen, least = i, c
		}
	}
	if chosen == none {
		return false
	}
	side, place := locate(chosen)
	a.exchange(in, side, place, least)
	return true
}

// worth is roughly what cutting the link above v would save.
func (t *tree) worth(v int) float64 {
	os, u := t.offers[t.via[v]], t.parent[v]
	worth := os.price(max(t.degree[v], t.degree[u]))
	if top := os.top().degree; t.degree[v] > top {
		worth += t.fine[v]
	} else if t.degree[u] > top {
		worth += t.fine[u]
	}
	return worth
}
