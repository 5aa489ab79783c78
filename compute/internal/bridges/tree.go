package bridges

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// only returns the problem in which none but the given bridges may relay.
func only(p *search.Problem, bridge []bool) *search.Problem {
	q, g := *p, *p.Graph
	q.Graph, g.Nodes = &g, slices.Clone(p.Nodes)
	for v, on := range bridge {
		g.Nodes[v].Leaf = !on
	}
	return &q
}

// shortTree joins every node to the middle of the bridges by its cheapest path over them.
func shortTree(p *search.Problem, bridge []bool) []int {
	q := only(p, bridge)
	parent, _ := q.ShortestPaths([]int{q.Centre()}, graph.ByCost)
	parent, _ = q.ShortestPaths([]int{graph.MustTree(q.Graph, parent).Centroid()}, graph.ByCost)
	return parent
}

// keepingLinks builds the tree over the bridges that keeps most of the previous plan.
func keepingLinks(p *search.Problem, bridge []bool) []int {
	return search.Reattach(only(p, bridge)).Parent
}

// candidate scores a tree. Its tie-break is the mean path plus the mean link,
// so that it does not depend on the root.
func candidate(p *search.Problem, parent []int) search.Candidate {
	t := graph.MustTree(p.Graph, parent)
	return search.Candidate{Parent: parent, Value: t.BridgeCost(p.Graph), Tie: t.LinkPaths().Mean() + t.LinkCost()/float64(p.N()-1)}
}

// polish swaps one bridge for another, no dearer, while that gives better links and shorter paths.
func polish(ctx context.Context, p *search.Problem, bridge []bool) search.Candidate {
	// A trial builds a whole tree, so it counts as many iterations.
	q := *p
	q.Iterations = (p.Iterations + 10*p.N() - 1) / (10 * p.N())
	w := q.Worker(ctx, 0)
	best := candidate(p, shortTree(p, bridge))
	bridge = bridgesOf(best.Parent)
	root := slices.Index(best.Parent, graph.None)
	for v, unchanged := 0, 0; unchanged < p.N(); v, unchanged = (v+1)%p.N(), unchanged+1 {
		if !bridge[v] {
			continue
		}
		for _, u := range substitutes(p, bridge, v) {
			if !w.Next() {
				return best
			}
			trial, from := slices.Clone(bridge), root
			trial[v], trial[u] = false, true
			if !trial[from] {
				from = u
			}
			parent, dist := only(p, trial).ShortestPaths([]int{from}, graph.ByCost)
			if slices.Max(dist) > graph.Largest*graph.Largest {
				continue
			}
			if c := candidate(p, parent); c.Beats(best) {
				best, bridge, root, unchanged = c, bridgesOf(parent), from, 0
				break
			}
		}
	}
	return best
}

// substitutes lists the nodes that could cover all that bridge v alone covers.
func substitutes(p *search.Problem, bridge []bool, v int) (found []int) {
	covers, needed := map[int]int{}, 0
	var seen []int
	offer := func(u int) {
		if covers[u]++; covers[u] == 1 {
			seen = append(seen, u)
		}
	}
	for _, a := range p.Adj[v] {
		if slices.ContainsFunc(p.Adj[a.To], func(b graph.Arc) bool { return b.To != v && bridge[b.To] }) {
			continue
		}
		needed++
		offer(a.To)
		for _, b := range p.Adj[a.To] {
			offer(b.To)
		}
	}
	if needed == 0 {
		// It only joins other bridges, so its substitute is next to one of them.
		a := p.Adj[v][slices.IndexFunc(p.Adj[v], func(a graph.Arc) bool { return bridge[a.To] })]
		for _, b := range p.Adj[a.To] {
			seen = append(seen, b.To)
		}
	}
	for _, u := range seen {
		if n := p.Nodes[u]; covers[u] == needed && !bridge[u] && !n.Leaf && n.BridgeCost <= p.Nodes[v].BridgeCost {
			found = append(found, u)
		}
	}
	return found
}
