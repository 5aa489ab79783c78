// Package gateway plans forests with a root at each gateway: Wen and Lin's
// fair forest of least flow, and the forest that balances the uplinks.
package gateway

import (
	"context"
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

var infinity = math.Inf(1)

// Forest is Wen and Lin's top load-balanced forest.
func Forest() search.Objective {
	return search.Objective{
		Name: "forest", Summary: "least flow, with each gateway's branches loaded fairly",
		Shape: search.Forest, AvoidsWeakLinks: true,
		Evaluate: evaluateForest, ChooseLinks: chooseLinks,
		Bound:  func(p *search.Problem) float64 { return fairRules(p).shortestFlow() },
		Repair: func(p *search.Problem) search.Result { return search.Result{Parent: fairRules(p).mend()} },
		Algorithms: []search.Algorithm{
			{Name: "anneal", Summary: "annealing that moves subtrees, with a weight on each constraint", Solve: search.Anytime(solveForest)},
			{Name: "glbr", Summary: "Wen and Lin's greedy construction", Solve: search.Anytime(solveGLBR)},
		},
	}
}

// Balance spreads the load over the gateways.
func Balance() search.Objective {
	return search.Objective{
		Name: "balance", Summary: "lowest peak of gateway load over uplink capacity",
		Shape: search.Forest, Total: search.Max,
		Evaluate: evaluateBalance, ChooseLinks: chooseLinks,
		Bound:  evenPeak,
		Repair: func(p *search.Problem) search.Result { return search.Result{Parent: balanceRules(p).mend()} },
		Algorithms: []search.Algorithm{
			{Name: "anneal", Summary: "gateway prices, then annealing that moves subtrees", Solve: search.Anytime(solveBalance)},
		},
	}
}

func solveGLBR(ctx context.Context, p *search.Problem) search.Result {
	r := fairRules(p)
	c := r.candidate(r.glbr())
	if c.Excess > 0 || search.Below(r.shortestFlow(), c.Value) {
		r.around = r.survey(p.Share(0.5).Worker(ctx, 0))
	}
	if c.Excess > 0 {
		return r.result(c, r.shortestFlow())
	}
	return r.result(c, r.lagrangianBound(ctx, p, c.Value))
}

func solveForest(ctx context.Context, p *search.Problem) search.Result {
	r := fairRules(p)
	var start search.Candidate
	if p.Previous != nil {
		start = r.settleNearby(ctx, r.candidate(r.mend()))
	} else {
		start = r.candidate(r.glbr())
	}
	// A short search gives the subgradient steps a value to aim at, and often ends the matter.
	bound := r.shortestFlow()
	best := r.anneal(ctx, p.Share(0.1), start, bound)
	if !best.Proven {
		r.around = r.survey(p.Share(0.1).Worker(ctx, 0))
	}
	if best.Excess > 0 {
		if best = r.anneal(ctx, p.Share(0.93), best, bound); best.Excess == 0 {
			bound = r.lagrangianBound(ctx, p, best.Value)
		}
	} else if !best.Proven {
		bound = r.lagrangianBound(ctx, p.Share(0.15), best.Value)
		best = r.anneal(ctx, p, best, bound)
	}
	if p.Previous != nil {
		best = p.Settle(start, best)
	}
	return r.result(best, bound)
}

func solveBalance(ctx context.Context, p *search.Problem) search.Result {
	r := balanceRules(p)
	mended := r.candidate(r.mend())
	bound, start := r.peakBound(p.Share(0.2).Worker(ctx, 0)), mended
	// Prices redraw every border, so a running mesh takes them only for a large gain.
	priced := r.price(p.Share(0.15).Worker(ctx, 0), mended, bound)
	if p.Previous == nil || priced.Value < 0.8*mended.Value {
		start = priced
	}
	best := r.anneal(ctx, p, start, bound)
	if p.Previous != nil {
		best = p.Settle(mended, best)
	}
	return r.result(best, bound)
}

// result adds what can be said about a capacity or a fairness that the plan breaks.
func (r *rules) result(c search.Candidate, bound float64) search.Result {
	result := search.Result{Parent: c.Parent, Bound: bound}
	t := graph.MustTree(r.Graph, c.Parent)
	if breaches := capacityBreaches(r.Graph, t); breaches != nil && r.overloaded() {
		for i := range breaches {
			breaches[i].Impossible = true
			breaches[i].Message += "; no plan fits the links' capacities"
		}
		result.Breaches = breaches
	}
	if r.around != nil && c.Excess > 0 {
		breaches := fairnessBreaches(r.Problem, t)
		r.proveUnfair(breaches)
		result.Breaches = append(result.Breaches, breaches...)
	}
	return result
}
