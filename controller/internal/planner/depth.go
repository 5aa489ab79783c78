package planner

import (
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute"
)

// limitDepth returns parents in which no node is further from its root than the limit, or than it must be.
// It returns nil if none is. The fewest relays make long, winding trees, in which packets would expire.
func (pr problem) limitDepth(parents compute.Parents) compute.Parents {
	depth := depths(parents)
	if len(depth) == 0 || slices.Max(slices.Collect(maps.Values(depth))) <= pr.maxDepth {
		return nil
	}
	direct, order := pr.fewestHops(parents)
	least, limited, changed := depths(direct), maps.Clone(parents), false
	depthOf := func(v id) (hops int) {
		for ; limited[v] != ""; v = limited[v] {
			hops++
		}
		return hops
	}
	// The furthest go first, as the paths that they open serve many others.
	for _, v := range slices.Backward(order) {
		limit := max(pr.maxDepth, least[v])
		var path []id
		for u := v; len(path)+depthOf(u) > limit; u = direct[u] {
			path = append(path, u)
		}
		for _, u := range path {
			limited[u], changed = direct[u], true
		}
	}
	if !changed {
		return nil
	}
	return limited
}

func depths(parents compute.Parents) map[id]int {
	depth := make(map[id]int, len(parents))
	var find func(id) int
	find = func(v id) int {
		if _, known := depth[v]; !known && parents[v] != "" {
			depth[v] = find(parents[v]) + 1
		}
		return depth[v]
	}
	for v := range parents {
		find(v)
	}
	return depth
}

// fewestHops searches outwards from the roots, by the plan's own links and any other that is sound and whose router may relay.
func (pr problem) fewestHops(parents compute.Parents) (direct compute.Parents, order []id) {
	links, avoided := newAdjacency(pr.graph), map[id]bool{}
	direct = compute.Parents{}
	for _, n := range pr.graph.Nodes {
		if avoided[n.ID] = n.NeverBridge || slices.Contains(pr.opts.Drained, n.ID); parents[n.ID] == "" {
			direct[n.ID], order = "", append(order, n.ID)
		}
	}
	for i := 0; i < len(order); i++ {
		from := order[i]
		for _, a := range links[from] {
			sound := !avoided[from] && (*pr.opts.WeakLink == 0 || a.cost <= *pr.opts.WeakLink)
			if _, reached := direct[a.to]; !reached && (sound || parents[a.to] == from) {
				direct[a.to], order = from, append(order, a.to)
			}
		}
	}
	return direct, order
}
