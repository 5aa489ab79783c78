// Package planner decides what to ask of the compute package for a live mesh,
// and which answers are worth the disturbance. Its first concern is that a
// node keeps its gateway, as a move breaks connections that pass through NAT.
package planner

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Slack is how far past the threshold a link's cost must be before the link
// counts as weak, or as good again, and likewise for its capacity. Both are noisy.
const Slack = 1.3

type id = topology.NodeID

// Input is a snapshot of a mesh. The planner does not change it.
type Input struct {
	// Graph has capacities in Mbit/s, and demands in which a usual router counts 1.
	Graph *topology.Graph
	// Roots are the backbone's roots as the agents see them, the likeliest first.
	Roots []id
	// Backbone and Forest are the trees as they stand. Forest is nil in bridge mode, unless there are Gateways, working or not.
	Backbone, Forest *Tree
	Bridged          bool
	Gateways         int

	Pinned  map[id]id
	Drained []id
	// Standby nodes have an uplink that is down. They relay no Internet traffic
	// if that can be helped, as its return would change everyone's gateway.
	Standby []id
	// Held gateways have not been back long enough to be given nodes.
	Held map[id]bool
	// Aside nodes reach their gateway through a node that has not reported, so the forest leaves them be.
	Aside map[id]bool
	// Load is nil unless the forest is to be planned for measured traffic.
	Load *Load
	// Wary means that only radios' figures call for a search. They are rough, so a plan must be far better to count.
	Wary bool
}

// Load is what was measured of a mesh's traffic.
type Load struct {
	// Weight is each router's claim on the mesh, where a busy one counts 1.
	Weight map[id]float64
	// Uplinks holds the estimated capacities of gateways, in Mbit/s.
	Uplinks map[id]float64
}

// Tree sets the plan in force beside what the agents have done.
type Tree struct {
	// Planned and PlannedRoot lack the nodes that have no place in the plan.
	Planned, Actual         compute.Parents
	PlannedRoot, ActualRoot map[id]id
	// Links gives each node's planned link to its parent or, if it has none that works, its actual one.
	Links compute.ParentLinks
}

// Plans holds both trees. Forest is nil where there is no gateway.
type Plans struct {
	Backbone, Forest *compute.Plan
	// Shortcuts is nil unless they were planned, by [Shortcuts].
	Shortcuts map[id][]wire.Shortcut
	// PluginFaults say why a search fell back on the built-in planner.
	PluginFaults []error
}

// Planner plans by fixed settings. It is safe for concurrent use.
type Planner struct {
	Settings configs.Settings
	// Iterations, if set, limits searches in place of the time, so that they can be repeated exactly.
	Iterations int
}

// With returns the input as if the plans that are not nil were in force.
func (in Input) With(proposal Plans) Input {
	replace := func(t *Tree, plan *compute.Plan) *Tree {
		if plan == nil {
			return t
		}
		planned := maps.Clone(plan.Parents)
		for _, v := range plan.Unreachable {
			delete(planned, v)
		}
		return &Tree{Planned: planned, PlannedRoot: plan.GatewayOf, Actual: t.Actual, ActualRoot: t.ActualRoot, Links: plan.ParentLinks}
	}
	in.Backbone, in.Forest = replace(in.Backbone, proposal.Backbone), replace(in.Forest, proposal.Forest)
	return in
}

// Mend fits the plan in force to the mesh, at once and with the fewest changes.
// Where the plan is broken or silent, it follows what the agents did.
func (p Planner) Mend(in Input) (plans Plans, err error) {
	links := newAdjacency(in.Graph)
	if in.Bridged {
		return p.mendBridged(in, links)
	}
	var backboneErr error
	var beside sync.WaitGroup
	beside.Go(func() { plans.Backbone, backboneErr = p.backbone(in).mend(backboneStart(in, links), nil) })
	plans.Forest, err = p.mendForest(in, links)
	if beside.Wait(); backboneErr != nil {
		err = fmt.Errorf("repair the backbone: %w", backboneErr)
	}
	return plans, err
}

// mendForest returns nil where there is no gateway.
func (p Planner) mendForest(in Input, links adjacency) (plan *compute.Plan, err error) {
	if forest, wanted := p.forest(in); wanted {
		home := p.homes(in, forest.graph, links)
		if plan, err = forest.mend(forestStart(in.Forest, forest.graph, links, home), home); err != nil {
			err = fmt.Errorf("repair the forest: %w", err)
		}
	}
	return plan, err
}

// problem is one of the two trees to plan.
type problem struct {
	graph *topology.Graph
	opts  compute.Options
	// plugin, unless nil, is tried first in a search.
	plugin *compute.Options
	// maxDepth, unless zero, limits a backbone.
	maxDepth int
	// thins means that a forest should have few relays too.
	thins bool
}

func (p Planner) backbone(in Input) problem {
	g := *in.Graph
	g.Nodes = slices.Clone(g.Nodes)
	for i := range g.Nodes {
		g.Nodes[i].Gateway = false // or "hops" would plan a forest
	}
	opts := p.Settings.Backbone.Options()
	opts.WeakLink, opts.Roots, opts.Drained, opts.ParentLinks = &p.Settings.WeakLink, in.Roots, in.Drained, in.Backbone.Links
	pr := problem{graph: &g, opts: opts}.withoutPlugin(builtIn.Backbone.Objective)
	if opts.MaxDiameter+opts.MaxHops+opts.MaxDegree == 0 && !pr.ownsAim() {
		pr.maxDepth = cmp.Or(p.Settings.Backbone.MaxDepth, configs.DefaultMaxDepth)
	}
	return pr
}

func (p Planner) forest(in Input) (_ problem, wanted bool) {
	if in.Forest == nil {
		return problem{}, false
	}
	g := keepLinks(in.Graph, func(a, b id) bool { return !in.Aside[a] && !in.Aside[b] })
	leads := p.forestLeads(in)
	if in.Bridged && !leads {
		g = in.Backbone.within(g)
	}
	g.Nodes = slices.Clone(g.Nodes)
	opts := p.Settings.Forest.Options()
	if opts.Objective == ByTraffic && in.Load != nil {
		in.Load.apply(g)
	} else {
		if opts.Objective == ByTraffic {
			opts.Objective, opts.Algorithm = builtIn.Forest.Objective, "" // with no traffic, it evens out routers
		}
		for i := range g.Links {
			g.Links[i].Capacity /= p.Settings.Forest.MbitPerRouter
		}
	}
	unplanned := in.loadAside()
	for i, n := range g.Nodes {
		g.Nodes[i].NeverBridge = n.NeverBridge && leads && !n.Gateway // it binds only what makes the backbone
		if load := unplanned[n.ID]; load > 0 {
			g.Nodes[i].Demand = new(demand(n) + load)
		}
		wanted = wanted || n.Gateway
	}
	weak := p.Settings.WeakLink
	if opts.Objective == ByTraffic {
		weak = weakForRates(g, weak)
	}
	opts.WeakLink, opts.Pinned, opts.Drained = &weak, in.Pinned, slices.Concat(in.Drained, in.Standby)
	opts.ParentLinks = in.Forest.Links
	return problem{graph: g, opts: opts, thins: leads}.withoutPlugin(builtIn.Forest.Objective), wanted
}

// weakForRates is laxer where radios give figures: slowness is in their cost, and the objective weighs that against further hops.
func weakForRates(g *topology.Graph, weak float64) float64 {
	if slices.ContainsFunc(g.Links, func(l topology.Link) bool { return l.Capacity > 0 }) {
		return 2 * weak
	}
	return weak
}

// ByTraffic is the objective that plans by a [Load].
const ByTraffic = "throughput"

func (l *Load) apply(g *topology.Graph) {
	for i, n := range g.Nodes {
		g.Nodes[i].Demand, g.Nodes[i].UplinkCapacity = new(demand(n)*l.Weight[n.ID]), cmp.Or(n.UplinkCapacity, l.Uplinks[n.ID])
	}
	for i, link := range g.Links {
		if link.Type == topology.TypeMeasuredRadio {
			g.Links[i].Capacity = 1 / Airtime(link.Cost, link.Capacity)
		}
	}
}

// loadAside is what each gateway carries for the nodes aside, and for the unreported
// nodes that they hang from. Without it, others would move there, and soon back.
func (in Input) loadAside() map[id]float64 {
	load, counted := map[id]float64{}, maps.Clone(in.Aside)
	for _, n := range in.Graph.Nodes {
		if !in.Aside[n.ID] {
			continue
		}
		gateway, parent := in.Forest.ActualRoot[n.ID], in.Forest.Actual[n.ID]
		if load[gateway] += demand(n); !counted[parent] {
			load[gateway]++
			counted[parent] = true
		}
	}
	return load
}

func demand(n topology.Node) float64 { return *cmp.Or(n.Demand, new(1.0)) }

// mend keeps start if it still spans the mesh, and else repairs it within the nodes' homes.
func (pr problem) mend(start compute.Parents, home map[id]id) (*compute.Plan, error) {
	if plan, err := pr.judge(start, pr.opts.ParentLinks); err == nil {
		return plan, nil
	}
	opts := pr.lenient()
	opts.Previous, opts.RepairOnly = start, true
	repaired, err := compute.Solve(context.Background(), confine(pr.graph, home), opts)
	if err != nil {
		return nil, err
	}
	return pr.judge(repaired.Parents, repaired.ParentLinks)
}

// judge scores parents, and the links to them, on the whole mesh, which also finds backups under other gateways. It limits their depth.
func (pr problem) judge(parents compute.Parents, links compute.ParentLinks) (*compute.Plan, error) {
	pr.opts.ParentLinks = links
	plan, err := compute.Evaluate(pr.graph, parents, pr.lenient())
	if err == nil && pr.maxDepth > 0 {
		if shallower := pr.limitDepth(plan.Parents); shallower != nil {
			plan, err = compute.Evaluate(pr.graph, shallower, pr.lenient())
		}
	}
	if err == nil {
		plan.Breaches = without(plan.Breaches, "capacity") // overload weighs these, with slack
	}
	return plan, err
}

// lenient widens the limits that depend on costs. A search goes right up to
// them, and noise must not then turn its plan into one that has to be replaced.
func (pr problem) lenient() compute.Options {
	opts := pr.opts
	opts.WeakLink = new(*opts.WeakLink * Slack)
	if opts.Detour != nil {
		opts.Detour = new(*opts.Detour * Slack * Slack)
	}
	if pr.ownsAim() {
		return unbound(opts)
	}
	return opts
}
