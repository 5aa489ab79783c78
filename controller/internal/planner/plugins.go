package planner

import (
	"fmt"
	"maps"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/wire"
)

// withoutPlugin splits a problem's options into Copse's own, which make every
// repair and stand in for a plugin that fails, and the plugin's, if there is one.
func (pr problem) withoutPlugin(defaultObjective string) problem {
	if !pr.opts.UsesPlugin() {
		return pr
	}
	pr.plugin = new(pr.opts)
	if pr.opts.Program = ""; pr.opts.UsesPlugin() {
		pr.opts.Algorithm = ""
	}
	if pr.opts.UsesPlugin() {
		pr.opts.Objective = defaultObjective
	}
	return pr
}

// ownsAim reports whether the plugin, and not a built-in objective, says what makes a plan good.
func (pr problem) ownsAim() bool {
	return pr.plugin != nil && (pr.plugin.Program != "" || pr.plugin.Objective != pr.opts.Objective)
}

// unbound lifts the limits of a built-in objective from a plan that was not made for it.
func unbound(opts compute.Options) compute.Options {
	opts.Detour, opts.Fairness = new(float64(wire.MaxQuantity)), new(0.0)
	return opts
}

var builtIn = configs.Default()

// byPlugin improves a tree with its plugin, or else with the built-in planner. Improve
// searches the given problem from base, and returns nil if it finds nothing better.
func (s search) byPlugin(tree string, pr problem, base *compute.Plan, improve func(problem, *compute.Plan) (*compute.Plan, error),
	mayAdopt func(found *compute.Plan) bool,
) (better *compute.Plan, fault, err error) {
	if pr.plugin != nil {
		plugged := problem{graph: pr.graph, opts: *pr.plugin}
		plugged.opts.Patience = s.patience
		if plugged.opts.Program != "" {
			better, fault = s.byProgram(plugged, base, mayAdopt)
		} else {
			better, fault = s.byGo(plugged, base, improve)
		}
		if fault == nil || s.ctx.Err() != nil {
			return better, nil, s.ctx.Err()
		}
		fault = fmt.Errorf("the built-in planner plans the %s, as %w", tree, fault)
		pr.plugin = nil
		if base, err = pr.judge(base.Parents, base.ParentLinks); err != nil {
			return nil, fault, err
		}
	}
	better, err = improve(pr, base)
	return better, fault, err
}

// byProgram takes any valid answer, as only the program knows what it aims for.
func (s search) byProgram(pr problem, base *compute.Plan, mayAdopt func(*compute.Plan) bool) (*compute.Plan, error) {
	found, err := s.solve(pr, pr.graph, base)
	if err != nil || maps.Equal(found.Parents, base.Parents) && maps.Equal(found.ParentLinks, base.ParentLinks) || !mayAdopt(found) {
		return nil, err
	}
	return found, nil
}

func (s search) byGo(pr problem, base *compute.Plan, improve func(problem, *compute.Plan) (*compute.Plan, error)) (*compute.Plan, error) {
	type scored struct {
		plan *compute.Plan
		err  error
	}
	// Scoring takes no context, and must not delay a controller that is stopping.
	result := make(chan scored, 1)
	go func() {
		plan, err := pr.judge(base.Parents, base.ParentLinks)
		result <- scored{plan, err}
	}()
	select {
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	case r := <-result:
		if r.err != nil {
			return nil, r.err
		}
		return improve(pr, r.plan)
	}
}

// mayMove reports whether a forest changes only such gateways as may be changed now.
func mayMove(found, base *compute.Plan, held map[id]bool, rebalance bool) bool {
	for v, gateway := range found.GatewayOf {
		if gateway != base.GatewayOf[v] && (!rebalance || held[gateway]) {
			return false
		}
	}
	return true
}
