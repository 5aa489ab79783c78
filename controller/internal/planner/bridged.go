package planner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// In bridge mode frames take only the backbone, so the forest must lie within it. One is planned, and the other follows.

// For fewer relays a router's path may get dearer by this factor, and the forest worse by this share.
const thinnedPath, thinnedValue = 1.1, 0.02

// forestLeads where there are gateways to balance, or radios whose rates matter more than the count of relays.
// An objective or a limit that the operator has given the backbone stands.
func (p Planner) forestLeads(in Input) bool {
	backbone := p.backbone(in)
	own := backbone.plugin != nil || backbone.opts.Objective != builtIn.Backbone.Objective || backbone.maxDepth == 0
	return in.Bridged && in.Forest != nil && !own && (in.Gateways > 1 || slices.ContainsFunc(in.Graph.Links, func(l topology.Link) bool { return l.Capacity > 0 }))
}

func (p Planner) mendBridged(in Input, links adjacency) (plans Plans, err error) {
	backbone, leads := p.backbone(in), p.forestLeads(in)
	if leads {
		backbone.maxDepth = 0
		if plans.Forest, err = p.mendForest(in, links); err != nil {
			return plans, err
		}
	}
	if plans.Forest != nil {
		plans.Backbone, err = backbone.judge(backbone.around(plans.Forest, in))
	} else {
		plans.Backbone, err = backbone.mend(backboneStart(in, links), nil)
	}
	if err != nil {
		return plans, fmt.Errorf("repair the backbone: %w", err)
	}
	if !leads {
		in = in.With(plans)
		plans.Forest, err = p.mendForest(in, newAdjacency(in.Backbone.within(in.Graph)))
	}
	return plans, err
}

// within keeps the links that the plan uses.
func (t *Tree) within(g *topology.Graph) *topology.Graph {
	kept := *g
	kept.Links = slices.DeleteFunc(slices.Clone(g.Links), func(l topology.Link) bool { return !uses(t.Planned, t.Links, l) })
	return &kept
}

func uses(parents compute.Parents, links compute.ParentLinks, l topology.Link) bool {
	leads := func(child, parent id) bool {
		return parents[child] == parent && (links[child] == "" || links[child] == l.ID)
	}
	return leads(l.Source, l.Target) || leads(l.Target, l.Source)
}

// around returns a backbone that holds the whole forest. It joins the trees by the links that do so now, or else by those that make the fewest relays.
func (pr problem) around(forest *compute.Plan, in Input) (compute.Parents, compute.ParentLinks) {
	relays, spared := map[id]bool{}, map[id]bool{}
	for _, parent := range forest.Parents {
		relays[parent] = true
	}
	for _, n := range pr.graph.Nodes {
		spared[n.ID] = n.NeverBridge || slices.Contains(in.Drained, n.ID)
	}
	type offer struct {
		topology.Link
		faults int
	}
	offers := make([]offer, len(pr.graph.Links))
	for i, l := range pr.graph.Links {
		offers[i].Link = l
		if uses(forest.Parents, forest.ParentLinks, l) {
			continue
		}
		inForce := uses(in.Backbone.Planned, in.Backbone.Links, l)
		weak := *pr.opts.WeakLink
		if inForce {
			weak *= Slack
		}
		for _, fault := range []bool{ // the gravest first
			true, spared[l.Source] || spared[l.Target], weak > 0 && l.Cost > weak,
			!inForce, !uses(in.Backbone.Actual, in.Backbone.Links, l), !relays[l.Source] && !relays[l.Target], !relays[l.Source] || !relays[l.Target],
		} {
			if offers[i].faults <<= 1; fault {
				offers[i].faults++
			}
		}
	}
	slices.SortStableFunc(offers, func(a, b offer) int { return cmp.Or(a.faults-b.faults, cmp.Compare(a.Cost, b.Cost)) })
	parts, chosen := map[id]id{}, map[id][]topology.Link{}
	var partOf func(id) id
	partOf = func(v id) id {
		if parts[v] == "" {
			return v
		}
		parts[v] = partOf(parts[v])
		return parts[v]
	}
	for _, o := range offers {
		if a, b := partOf(o.Source), partOf(o.Target); a != b {
			parts[a], chosen[o.Source], chosen[o.Target] = b, append(chosen[o.Source], o.Link), append(chosen[o.Target], o.Link)
		}
	}
	roots := slices.Clone(in.Roots)
	for _, n := range pr.graph.Nodes {
		roots = append(roots, n.ID)
	}
	return hang(chosen, roots)
}

// hang gives each part of a forest the first of the roots that lies in it.
func hang(linksOf map[id][]topology.Link, roots []id) (compute.Parents, compute.ParentLinks) {
	parents, links := compute.Parents{}, compute.ParentLinks{}
	for _, root := range roots {
		if _, placed := parents[root]; placed {
			continue
		}
		parents[root] = ""
		for open := []id{root}; len(open) > 0; open = open[1:] {
			for _, l := range linksOf[open[0]] {
				for _, end := range [...]id{l.Source, l.Target} {
					if _, placed := parents[end]; !placed {
						if parents[end], open = open[0], append(open, end); l.ID != "" {
							links[end] = l.ID
						}
					}
				}
			}
		}
	}
	return parents, links
}

// thin makes leaves of the relays whose children can all join others of their tree, by paths that are hardly dearer.
func (pr problem) thin(plan *compute.Plan) *compute.Plan {
	links, parents, parentLinks := newAdjacency(pr.graph), maps.Clone(plan.Parents), maps.Clone(plan.ParentLinks)
	children, costs := map[id][]id{}, map[id]float64{}
	for _, n := range pr.graph.Nodes {
		children[parents[n.ID]] = append(children[parents[n.ID]], n.ID)
	}
	// The costs stay those of the plan, so a new parent that is nearer to the gateway by them makes no cycle.
	for open := slices.Clone(children[""]); len(open) > 0; open = open[1:] {
		for _, child := range children[open[0]] {
			costs[child], open = costs[open[0]]+links.cheapest(child, open[0]), append(open, child)
		}
	}
	adopter := func(child, relay id) (best id) {
		least := costs[child] * thinnedPath
		for _, a := range links[child] {
			cost := costs[a.to] + a.cost
			if a.to != relay && len(children[a.to]) > 0 && plan.GatewayOf[a.to] == plan.GatewayOf[child] && costs[a.to] < costs[child] && cost <= least {
				best, least = a.to, cost
			}
		}
		return best
	}
	relays := slices.DeleteFunc(slices.Sorted(maps.Keys(children)), func(v id) bool { return parents[v] == "" })
	slices.SortStableFunc(relays, func(a, b id) int { return len(children[a]) - len(children[b]) })
	for _, relay := range relays {
		if slices.ContainsFunc(children[relay], func(child id) bool { return adopter(child, relay) == "" }) {
			continue
		}
		for _, child := range children[relay] {
			parent := adopter(child, relay)
			parents[child], children[parent] = parent, append(children[parent], child)
			delete(parentLinks, child)
		}
		children[relay] = nil
	}
	if thinned, err := pr.judge(parents, parentLinks); err == nil && !lowers(plan, thinned, thinnedValue) && pr.overload(thinned) <= pr.overload(plan) {
		return thinned
	}
	return plan
}

func (a adjacency) cheapest(from, to id) (cost float64) {
	for _, x := range a[from] {
		if x.to == to && (cost == 0 || x.cost < cost) {
			cost = x.cost
		}
	}
	return cost
}

// isThinner reports whether a forest has clearly fewer relays, and is hardly worse.
func (s search) isThinner(found, base *compute.Plan) bool {
	return float64(len(found.Bridges)) < float64(len(base.Bridges))*(1-2*s.margin) && !lowers(base, found, thinnedValue)
}
