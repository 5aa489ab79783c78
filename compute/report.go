package compute

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/gateway"
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// plan gathers the judged parts.
func (j *job) plan() *Plan {
	n := j.mesh.N()
	plan := &Plan{
		Objective: j.objective.Name, Unreachable: j.unreachable, Breaches: j.strayPins,
		Parents: make(Parents, n), Backups: make(map[topology.NodeID][]topology.NodeID, n),
	}
	if j.forest {
		plan.GatewayOf = make(map[topology.NodeID]topology.NodeID, n)
	}
	for _, id := range j.unreachable {
		plan.Parents[id] = ""
	}
	var links, relays graph.Paths
	for _, pt := range slices.Backward(j.parts) {
		plan.addPart(pt)
		plan.Breaches = append(plan.Breaches, j.breaches(pt)...)
		links, relays = links.Merge(pt.tree.LinkPaths()), relays.Merge(pt.tree.BridgePaths(pt.whole))
	}
	m := &plan.Metrics
	m.MMP, m.MAP, m.MMBP, m.MABP = links.Longest, links.Mean(), relays.Longest, relays.Mean()
	j.addValue(plan)
	j.addCuts(plan)
	for id, was := range j.opts.Previous {
		if now, present := plan.Parents[id]; present && now != was {
			plan.Moved++
		}
	}
	return plan
}

func (p *Plan) addPart(pt *part) {
	g, t := pt.whole, pt.tree
	p.Parents.add(g, t.Parent)
	p.addParentLinks(pt)
	p.Metrics.MAB += t.BridgeCost(g)
	p.Metrics.MST += t.LinkCost()
	p.Warnings = append(p.Warnings, pt.result.Warnings...)
	dist, size := t.Distances(), t.Sizes()
	addBackups(p.Backups, pt, dist, size)
	for v, n := range g.Nodes {
		p.Flow += float64(n.Demand * dist[v])
		if t.Degree[v] > 1 {
			p.Bridges = append(p.Bridges, n.ID)
		}
		if pt.problem.Forest {
			p.GatewayOf[n.ID] = g.Nodes[t.Root[v]].ID
		}
		if s := pt.score.Systems; s != nil && t.Parent[v] != graph.None {
			p.Systems = append(p.Systems, LinkSystem{Link{n.ID, g.Nodes[t.Parent[v]].ID}, s[v].Name, s[v].Cost})
		}
	}
	if !pt.problem.Forest {
		return
	}
	load := t.Loads(g)
	for _, r := range pt.problem.Roots {
		p.Gateways = append(p.Gateways, Gateway{
			ID: g.Nodes[r].ID, Nodes: size[r], Load: load[r], Capacity: g.Nodes[r].Source.UplinkCapacity,
			Fairness: gateway.Fairness(g, pt.problem.WeakLink, t.Parent, load, r),
		})
	}
}

// total combines a figure from each part in the objective's way.
func (j *job) total(figure func(*part) float64) (total float64) {
	pairs := 0.0
	for _, pt := range j.parts {
		switch x := figure(pt); j.objective.Total {
		case search.Sum:
			total += x
		case search.Max:
			total = max(total, x)
		case search.PairMean:
			weight := float64(pt.whole.N()) * float64(pt.whole.N()-1)
			total, pairs = total+float64(x*weight), pairs+float64(weight)
		}
	}
	return total / cmp.Or(pairs, 1)
}

func (j *job) addValue(plan *Plan) {
	plan.Value = j.total(func(pt *part) float64 { return pt.score.Value })
	if plan.Value > 0 {
		plan.Rate = j.total(func(pt *part) float64 { return pt.score.Weight }) / plan.Value
	}
	known := plan.Value == 0 && !j.objective.Signed
	for _, pt := range j.parts {
		known = known || pt.result.Bound > 0 && !pt.onlyPlan
	}
	if !known && slices.ContainsFunc(j.parts, func(pt *part) bool { return !pt.onlyPlan }) {
		return
	}
	bound := j.total(func(pt *part) float64 { return pt.result.Bound })
	if search.Below(plan.Value, bound) && len(plan.Breaches) > 0 {
		return // the bound is for plans that break nothing
	}
	if !search.Below(bound, plan.Value) && !search.Below(plan.Value, bound) {
		bound = plan.Value
	}
	plan.Bound = &bound
	switch {
	case len(plan.Breaches) > 0:
	case bound == plan.Value:
		plan.Gap, plan.Optimal = new(0.0), true
	case bound > 0:
		plan.Gap = new((plan.Value - bound) / bound)
	}
}

func (j *job) addCuts(plan *Plan) {
	nodes, links := j.mesh.Cuts()
	for v, cut := range nodes {
		if cut {
			plan.CutNodes = append(plan.CutNodes, j.mesh.Nodes[v].ID)
		}
	}
	slices.Sort(links)
	for _, i := range links {
		if l := j.mesh.Links[i].Source; j.bundles[l] == nil {
			plan.CutLinks = append(plan.CutLinks, Link{l.Source, l.Target})
		}
	}
}
