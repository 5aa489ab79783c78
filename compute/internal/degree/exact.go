package degree

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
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

func (o *outcome) solve(ctx context.Context, solver milp.Solver) error {
	p := &program{design: o.design, Model: &milp.Model{}, scale: 1}
	limits, include := milp.Limits{Cutoff: math.Inf(1)}, o.usable
	step := 0.9 * o.grain
	if o.grain == 0 && o.best.Value > 0 {
		p.scale = scaledCost / o.best.Value
		step = precision / p.scale
	}
	// beaten is the bound if the solver finds nothing.
	beaten := math.Inf(1)
	if o.best.Excess == 0 {
		beaten, limits.Cutoff = o.best.Value, (o.best.Value-step)*p.scale
		if o.dual != nil {
			regret := o.regrets(o.dual)
			include = func(l int) bool { return o.dual.value+regret[l] < beaten-step }
		}
	}
	if o.Worker(ctx, 0).Expired() {
		return nil
	}
	p.build(include)
	if !o.Deadline.IsZero() {
		limits.Time = max(time.Until(o.Deadline), 1)
	}
	if o.Iterations == 0 {
		limits.Threads = runtime.GOMAXPROCS(0)
	}
	found, err := solver.Solve(ctx, p.Model, limits)
	if err != nil {
		return err
	}
	if found.Values != nil {
		links := p.tree(found.Values)
		if !o.spans(links) {
			return errors.New("the solver's answer is not a spanning tree")
		}
		o.offer(links)
	}
	switch {
	case !found.Complete:
		o.bound = max(o.bound, min(beaten, o.roundUp(found.Bound/p.scale)))
	case o.best.Excess == 0:
		o.bound = o.best.Value
	case found.Values == nil:
		busiest := overload(o.Problem, graph.MustTree(o.Graph, o.best.Parent)).Nodes[0]
		o.obstacle = &obstacle{reason: fmt.Sprintf("the solver proves that every tree overloads some node, such as %q", o.Nodes[busiest].ID)}
	}
	return nil
}

func (d *design) spans(links []int) bool {
	joined := graph.NewSets(d.N())
	return len(links) == d.N()-1 && !slices.ContainsFunc(links, func(l int) bool { return !joined.Join(d.Links[l].A, d.Links[l].B) })
}
