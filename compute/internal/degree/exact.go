package degree

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/milp"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// The heuristic goes first, with this share of the time but no more than headStart for each node.
	headStartShare = 0.25
	headStart      = 20 * time.Millisecond
	// Costs with no grain are scaled so that a tree costs about scaledCost, well
	// above a solver's tolerances. It must then gain precision to count as cheaper.
	scaledCost, precision = 1e4, 1e-3
	// printingError is the most that a solver's rounding of its answer can add to the cost, as a fraction.
	printingError = 1e-6
	relaxedRounds = 30
)

// exact asks an outside solver for a tree that beats the heuristic's, or for proof that there is none.
func exact(ctx context.Context, p *search.Problem) (search.Result, error) {
	solver, err := milp.Find()
	if err != nil {
		return search.Result{}, fmt.Errorf(`algorithm "exact" needs a solver: %w`, err)
	}
	o, first := begin(p), p
	if p.Iterations == 0 {
		first = p.Share(min(headStartShare, float64(p.N())*headStart.Seconds()/max(time.Until(p.Deadline), 1).Seconds()))
	}
	if o.improve(ctx, first); !o.proven() && o.obstacle == nil {
		err = o.solve(ctx, solver)
	}
	return o.result(), err
}

// solve runs the solver in rounds, and cuts off the loops in each answer. That
// gives a far tighter model than flows do. The first rounds allow fractions, and are quick.
func (o *outcome) solve(ctx context.Context, solver milp.Solver) error {
	clock := o.Worker(ctx, 0)
	if clock.Expired() {
		return nil
	}
	p, cutoff, err := o.challenge()
	if err != nil {
		return fmt.Errorf(`%w; use the algorithm "lagrangian"`, err)
	}
	p.Relaxed = true
	for round := 1; !o.proven() && !clock.Expired(); round++ {
		found, err := solver.Solve(ctx, p.Model, o.solverLimits(p.Relaxed, cutoff))
		if err != nil {
			return err
		}
		var loops [][]int
		if found.Values != nil {
			loops = p.starved(found.Values)
		}
		isTree := found.Values != nil && !p.Relaxed && loops == nil
		if isTree {
			links := p.tree(found.Values)
			if !o.spans(links) {
				return errors.New("the solver's answer is not a spanning tree")
			}
			o.offer(links)
		}
		switch {
		case !found.Complete:
			o.raiseBound(found.Bound / p.scale)
			return nil
		case found.Values == nil || isTree:
			o.settle()
			return nil
		}
		o.raiseBound(p.Cost(found.Values) * (1 - printingError) / p.scale)
		for _, set := range loops {
			p.addCut(set)
		}
		p.Relaxed = p.Relaxed && loops != nil && round < relaxedRounds
	}
	return nil
}

// challenge builds the model of the trees that beat the best, and returns the most that they may cost in it.
func (o *outcome) challenge() (p *program, cutoff float64, err error) {
	p = &program{design: o.design, Model: &milp.Model{}, scale: 1}
	step := 0.9 * o.grain
	if o.grain == 0 && o.best.Value > 0 {
		p.scale = scaledCost / o.best.Value
		step = precision / p.scale
	}
	cutoff, include := math.Inf(1), o.usable
	if o.best.Excess == 0 {
		cutoff = o.best.Value - step
		if o.dual != nil {
			regret := o.regrets(o.dual)
			include = func(l int) bool { return o.dual.value+regret[l] < cutoff }
		}
	}
	return p, cutoff * p.scale, p.build(include, mostSolvedTerms)
}

func (o *outcome) solverLimits(relaxed bool, cutoff float64) milp.Limits {
	limits := milp.Limits{Cutoff: math.Inf(1)}
	if !o.Deadline.IsZero() {
		limits.Time = max(time.Until(o.Deadline), 1)
	}
	if relaxed {
		return limits
	}
	if limits.Cutoff = cutoff; o.Iterations == 0 {
		limits.Threads = o.Cores()
	}
	return limits
}

// raiseBound takes a bound on the trees that beat the best, and the model has no others.
func (o *outcome) raiseBound(bound float64) {
	if o.best.Excess > 0 {
		o.bound = max(o.bound, o.roundUp(bound))
		return
	}
	o.bound = max(o.bound, min(o.best.Value, o.roundUp(bound)))
	o.Report(o.best.Value, o.bound)
}

// settle records that the solver has nothing better than the best tree.
func (o *outcome) settle() {
	if o.best.Excess == 0 {
		o.bound = o.best.Value
		return
	}
	busiest := overload(o.Problem, graph.MustTree(o.Graph, o.best.Parent)).Nodes[0]
	o.obstacle = &obstacle{reason: fmt.Sprintf("the solver proves that every tree overloads some node, such as %q", o.Nodes[busiest].ID)}
}

func (d *design) spans(links []int) bool {
	joined := graph.NewSets(d.N())
	return len(links) == d.N()-1 && !slices.ContainsFunc(links, func(l int) bool { return !joined.Join(d.Links[l].A, d.Links[l].B) })
}
