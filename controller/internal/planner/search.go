package planner

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

const (
	// fullSearchNodes is the size from which a mesh gets the whole search time.
	fullSearchNodes = 250
	// ratedSearchNodes is the size from which a search for rates gets a third of it.
	ratedSearchNodes = 30
	// anyGain is a margin that only rounding fails.
	anyGain = 1e-6
	// waryMargin is the least for [Input.Wary].
	waryMargin = 0.15
)

// Search looks for trees that are clearly better than the mended plan, and
// leaves nil those where it finds none. Nodes change gateway only if rebalance is set.
func (p Planner) Search(ctx context.Context, in Input, rebalance bool, seed uint64) (better Plans, err error) {
	base, err := p.Mend(in)
	if err != nil {
		return better, err
	}
	share := min(1, max(0.1, float64(len(in.Graph.Nodes))/fullSearchNodes))
	s := search{ctx: ctx, iterations: p.Iterations, seed: seed, margin: max(p.Settings.Margin, anyGain)}
	if in.Wary {
		s.margin = max(s.margin, waryMargin)
	}
	if p.Iterations == 0 {
		s.time = time.Duration(share * float64(p.Settings.SearchTime))
	}
	s.patience = cmp.Or(p.Settings.PluginTimeout, builtIn.PluginTimeout)

	if in.Load != nil && p.Iterations == 0 {
		// Each step works out all the rates.
		size := min(1, float64(len(in.Graph.Nodes))/ratedSearchNodes)
		s.time = max(s.time, time.Duration(size*size*float64(p.Settings.SearchTime/3)))
	}
	improveBackbone := func(pr problem, base *compute.Plan) (*compute.Plan, error) {
		return s.backbone(pr, base, rebalance && !in.Wary)
	}
	var backboneErr, fault error
	if !p.forestLeads(in) {
		better.Backbone, fault, backboneErr = s.byPlugin("backbone", p.backbone(in), base.Backbone, improveBackbone, func(*compute.Plan) bool { return true })
		if in.Bridged {
			in = in.With(Plans{Backbone: base.Backbone}) // within which the base's forest lies
		}
	}
	if fault != nil {
		better.PluginFaults = append(better.PluginFaults, fault)
	}
	if forest, wanted := p.forest(in); wanted {
		improve := func(pr problem, base *compute.Plan) (*compute.Plan, error) {
			return s.forest(pr, base, in.Held, rebalance)
		}
		mayAdopt := func(found *compute.Plan) bool { return mayMove(found, base.Forest, in.Held, rebalance) }
		if better.Forest, fault, err = s.byPlugin("forest", forest, base.Forest, improve, mayAdopt); fault != nil {
			better.PluginFaults = append(better.PluginFaults, fault)
		}
		if err != nil {
			return better, fmt.Errorf("search for a forest: %w", err)
		}
	}
	if backboneErr != nil {
		return better, fmt.Errorf("search for a backbone: %w", backboneErr)
	}
	return better, nil
}

type search struct {
	ctx        context.Context
	time       time.Duration
	patience   time.Duration
	iterations int
	seed       uint64
	margin     float64
}

// solve searches on a part of the problem's links, and judges the result on all of them.
func (s search) solve(pr problem, on *topology.Graph, from *compute.Plan) (*compute.Plan, error) {
	opts := pr.opts
	opts.Previous, opts.ParentLinks = from.Parents, from.ParentLinks
	opts.Time, opts.Iterations, opts.Seed = s.time, s.iterations, s.seed
	opts.SpareCore = true // for repairs, which go on meanwhile
	found, err := compute.Solve(s.ctx, on, opts)
	if err != nil {
		return nil, err
	}
	if found, err = pr.judge(found.Parents, found.ParentLinks); err == nil && pr.thins {
		found = pr.thin(found)
	}
	return found, err
}

func (s search) backbone(pr problem, base *compute.Plan, rebalance bool) (*compute.Plan, error) {
	found, err := s.solve(pr, pr.graph, base)
	if err == nil && (found.Improves(base, s.margin) || rebalance && lowers(found, base, anyGain)) {
		return found, nil
	}
	return nil, err
}

func (s search) forest(pr problem, base *compute.Plan, held map[id]bool, rebalance bool) (*compute.Plan, error) {
	home := base.GatewayOf
	if rebalance {
		open := keepLinks(pr.graph, func(a, b id) bool { return home[a] == home[b] || !held[home[a]] && !held[home[b]] })
		found, err := s.solve(pr, open, base)
		switch {
		case err != nil:
			return nil, err
		case s.prefers(pr, found, base, lowers(found, base, s.margin) || pr.opts.Objective != ByTraffic && evens(found, base, s.margin)):
			return found, nil
		case maps.Equal(found.GatewayOf, home):
			return s.ifBetter(pr, found, base), nil
		}
	}
	found, err := s.solve(pr, confine(pr.graph, home), base)
	if err != nil {
		return nil, err
	}
	return s.ifBetter(pr, found, base), nil
}

func (s search) ifBetter(pr problem, found, base *compute.Plan) *compute.Plan {
	if s.prefers(pr, found, base, found.Improves(base, s.margin) || pr.thins && s.isThinner(found, base)) {
		return found
	}
	return nil
}

// lowers is [compute.Plan.Improves] with no credit for cheaper paths.
func lowers(found, base *compute.Plan, margin float64) bool {
	level := *found
	level.Flow = base.Flow
	return level.Improves(base, margin)
}

// evens reports whether found shares the load clearly better among the gateways
// that it touches. The peak hides that where another gateway cannot be relieved.
func evens(found, base *compute.Plan, margin float64) bool {
	if lowers(base, found, anyGain) {
		return false
	}
	was := map[id]float64{}
	for _, g := range base.Gateways {
		was[g.ID] = g.Load
	}
	var before, after float64
	for _, g := range found.Gateways {
		if old, capacity := was[g.ID], cmp.Or(g.Capacity, 1); old != g.Load {
			before, after = before+old*old/capacity, after+g.Load*g.Load/capacity
		}
	}
	return after < before*(1-margin)
}
