package search

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// Anchors returns nodes to grow a plan from: a forest's gateways, or one node
// that may relay, as near as can be to the root that the tree should have.
func (p *Problem) Anchors() []int {
	if p.Forest {
		return p.Roots
	}
	root := p.Root()
	if root == graph.None {
		return []int{p.Centre()}
	}
	best := graph.Arc{To: root, Cost: math.Inf(1)}
	if p.Nodes[root].Leaf {
		for _, a := range p.Adj[root] {
			if p.Previous != nil && p.Previous[a.To] == root {
				a.Cost = -1
			}
			if !p.Nodes[a.To].Leaf && a.Cost < best.Cost {
				best = a
			}
		}
	}
	return []int{best.To}
}

// Root returns the root that a tree should have: the one asked for, or the
// previous root of most of the nodes, or None.
func (p *Problem) Root() int {
	if len(p.Roots) > 0 {
		return p.Roots[0]
	}
	root, followers := graph.None, make([]int, len(p.PreviousRoot))
	for _, r := range p.PreviousRoot {
		if r == graph.None {
			continue
		}
		if followers[r]++; root == graph.None || followers[r] > followers[root] {
			root = r
		}
	}
	return root
}

// Shortest joins each node to its nearest root, as a distance-vector protocol would.
func Shortest(p *Problem) Result {
	parent, _ := p.ShortestPaths(p.Anchors(), graph.ByCost)
	return Result{Parent: parent}
}

// Surviving returns what is left of the previous plan, turned towards anchors:
// links on which a Leaf would relay are gone too.
func (p *Problem) Surviving(anchors []int) []int {
	if p.Previous == nil {
		return graph.Filled(p.N(), graph.None)
	}
	parent := slices.Clone(p.Previous)
	if !p.Forest {
		graph.Reroot(parent, anchors[0])
	}
	for _, r := range anchors {
		parent[r] = graph.None
	}
	for v, u := range parent {
		if u != graph.None && p.Nodes[u].Leaf {
			parent[v] = graph.None
		}
	}
	return parent
}

// Reattach mends the previous plan. Every node that still reaches a root stays
// put; the others keep their links where they can, and take the cheapest way back.
func Reattach(p *Problem) Result {
	return Result{Parent: ReattachBy(p, graph.ByCost)}
}

// ReattachBy is Reattach with the caller's price for each new link.
func ReattachBy(p *Problem, price graph.Length) []int {
	anchors := p.Anchors()
	old := p.Surviving(anchors)
	parent, dist := slices.Clone(old), graph.Filled(p.N(), math.Inf(1))
	for _, r := range anchors {
		dist[r] = 0
	}
	for _, v := range graph.TopDown(old) {
		if u := old[v]; u != graph.None && !math.IsInf(dist[u], 1) {
			a, _ := p.Arc(v, u)
			dist[v] = dist[u] + a.Cost
		}
	}
	dearest := 1.0
	for _, l := range p.Links {
		dearest = max(dearest, l.Cost)
	}
	p.Extend(parent, dist, func(from int, a graph.Arc) float64 {
		if old[a.To] == from {
			return 0
		}
		return price(from, a) + dearest
	})
	return parent
}
