// Package compute plans the trees of a mesh: a graph goes in, and a parent for
// every node comes out.
//
// [Solve] minimises one of the [Objectives]. Tree objectives ignore gateways
// and give one tree for each connected part; forest objectives give a tree for
// each gateway. [Evaluate] scores parents that came from elsewhere.
// [RegisterObjective], [RegisterAlgorithm] and [Options.Program] extend the
// planner. A panic in such a plugin is returned as an error.
//
// Two routers may have parallel links, such as a cable and a radio. A plan uses
// one of them, which [Plan.ParentLinks] names.
//
// Every function is safe for concurrent use, and none changes its graph.
package compute

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// ErrNoGateway is returned where a forest is asked of a mesh with no gateway at all.
var ErrNoGateway = errors.New("the mesh has no gateway")

// Solve plans mesh. It searches until the budget or ctx ends, or the plan is
// proven optimal, and returns the best plan found; only a ctx that has ended
// before the call is an error. A constraint that cannot be met is not an error
// either: see [Plan.Breaches].
//
// Names in opts that are not in the mesh are ignored, since routers come and go.
func Solve(ctx context.Context, mesh *topology.Graph, opts Options) (*Plan, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if opts.Program != "" && !opts.RepairOnly {
		return solveByProgram(ctx, mesh, opts)
	}
	return supervise(ctx, opts, cmp.Or(opts.Time, DefaultTime), func() (*Plan, error) { return solve(ctx, mesh, opts) })
}

func solve(ctx context.Context, mesh *topology.Graph, opts Options) (*Plan, error) {
	began := time.Now()
	j, err := newJob(mesh, opts)
	if err != nil {
		return nil, err
	}
	j.recallLinks(opts.Previous)
	deadline, _ := ctx.Deadline()
	if opts.Time > 0 || opts.Iterations == 0 {
		if end := began.Add(cmp.Or(opts.Time, DefaultTime)); deadline.IsZero() || end.Before(deadline) {
			deadline = end
		}
	}
	waiting := 0
	for _, pt := range j.parts {
		waiting += pt.problem.N()
	}
	for i, pt := range j.parts {
		p := pt.problem
		if !deadline.IsZero() {
			// Small parts come first and mostly end early, which leaves their time to the large.
			p.Deadline = deadline
			if opts.Iterations == 0 {
				p.Deadline = p.Share(float64(p.N()) / float64(waiting)).Deadline
			}
		}
		waiting -= p.N()
		if opts.Progress != nil {
			p.Report = reporter(opts.Progress, began, i+1, len(j.parts))
		}
		if err := j.solve(ctx, pt); err != nil {
			return nil, err
		}
	}
	plan := j.plan()
	plan.Algorithm = j.algorithm.Name
	return plan, nil
}

// Evaluate makes the plan for the given parents, as if [Solve] had found them,
// but with no bound. It fails where they do not span the mesh along its links,
// with the objective's roots: mend such parents with [Options.RepairOnly].
// To score a plan again, give its ParentLinks in the options.
func Evaluate(mesh *topology.Graph, parents Parents, opts Options) (*Plan, error) {
	return supervise(context.Background(), opts, 0, func() (*Plan, error) { return evaluate(mesh, parents, opts) })
}

func evaluate(mesh *topology.Graph, parents Parents, opts Options) (*Plan, error) {
	j, err := newJob(mesh, opts)
	if err != nil {
		return nil, err
	}
	j.recallLinks(parents)
	for _, pt := range j.parts {
		if pt.result.Parent, err = numbered(pt.whole, parents); err != nil {
			return nil, err
		}
		if err := j.judge(pt); err != nil {
			return nil, err
		}
	}
	return j.plan(), nil
}

func (j *job) solve(ctx context.Context, pt *part) (err error) {
	if pt.problem.N() <= 2 {
		pt.result, pt.onlyPlan = search.Result{Parent: onlyParents(pt.problem)}, true
		for _, l := range pt.whole.Links {
			// Only the link is left to choose. A search takes the best, and a repair proves nothing of the one that it keeps.
			if b := j.bundles[l.Source]; b != nil && j.opts.RepairOnly {
				pt.onlyPlan = false
			} else if b != nil {
				b.InForce = nil
			}
		}
	} else if pt.result, err = j.algorithm.Solve(ctx, pt.problem); err != nil {
		return err
	} else if pt.result.Bound == 0 && j.objective.Bound != nil {
		pt.result.Bound = j.objective.Bound(pt.problem)
	}
	if err := j.judge(pt); err != nil {
		return fmt.Errorf("algorithm %q gave an invalid plan: %w", j.algorithm.Name, err)
	}
	return nil
}

// reporter passes on only news: several workers find the same values.
func reporter(progress func(Progress), began time.Time, part, parts int) func(value, bound float64) {
	var mu sync.Mutex
	at := Progress{Part: part, Parts: parts, Value: math.Inf(1)}
	return func(value, bound float64) {
		mu.Lock()
		defer mu.Unlock()
		if value < at.Value || bound > at.Bound {
			at.Elapsed, at.Value, at.Bound = time.Since(began), min(at.Value, value), max(at.Bound, bound)
			progress(at)
		}
	}
}
