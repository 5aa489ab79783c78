package paths

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

var infinity = math.Inf(1)

// centredTree finds the tree with the shortest longest path. It is the tree of
// shortest paths from the absolute centre: the point, at a node or along a
// link, whose farthest node is nearest.
//
// Instead of all distances it keeps those from a few witnesses. Their centre
// gives a lower bound, and the node farthest from it becomes the next witness.
func centredTree(ctx context.Context, m measure) search.Result {
	const mostDistances = 1 << 24
	candidate := func(parent []int) search.Candidate {
		paths := m.paths(graph.MustTree(m.Graph, parent))
		return search.Candidate{Parent: parent, Value: paths.Longest}
	}
	anchor := m.Anchors()[0]
	parent, next := m.treeFrom(point{anchor, graph.Arc{To: anchor}, 0})
	best, bound := candidate(parent), 0.0
	var witnesses []int
	var reach [][]float64
	for w := m.Worker(ctx, 0); search.Below(bound, best.Value) && !slices.Contains(witnesses, next) && len(reach)*m.N() < mostDistances; {
		if w.Expired() || !w.Next() {
			break
		}
		witnesses, reach = append(witnesses, next), append(reach, m.reach(next))
		centre, radius := m.centre(reach)
		parent, next = m.treeFrom(centre)
		if c := candidate(parent); c.Beats(best) {
			best = c
		}
		if len(witnesses) > 1 {
			bound = max(bound, 2*radius)
		}
		m.Report(best.Value, bound)
	}
	if m.Previous != nil {
		best = m.Settle(candidate(search.Reattach(m.Problem).Parent), best)
	}
	return search.Result{Parent: best.Parent, Bound: bound}
}

// point lies that far along an arc.
type point struct {
	from  int
	arc   graph.Arc
	along float64
}

// reach gives the distance to a witness through each node.
func (m measure) reach(witness int) []float64 {
	_, dist := m.from(witness)
	for v := range dist {
		if dist[v] -= m.overhang(witness); m.Nodes[v].Leaf && v != witness {
			dist[v] = infinity
		}
	}
	return dist
}

// centre finds the point whose farthest witness is nearest.
func (m measure) centre(reach [][]float64) (best point, radius float64) {
	radius = infinity
	farthest := graph.Filled(m.N(), -infinity)
	for _, dist := range reach {
		for v, d := range dist {
			farthest[v] = max(farthest[v], d)
		}
	}
	for v, far := range farthest {
		if far < radius && !m.Nodes[v].Leaf {
			best, radius = point{v, graph.Arc{To: v}, 0}, far
		}
	}
	type ways struct{ back, ahead float64 }
	all := make([]ways, len(reach))
	for u, arcs := range m.Adj {
		for _, a := range arcs {
			length := m.length(u, a)
			if m.Nodes[u].Leaf || a.To < u && !m.Nodes[a.To].Leaf || farthest[u]-length >= radius {
				continue
			}
			for i, dist := range reach {
				all[i] = ways{dist[u], dist[a.To]}
			}
			// The witnesses farthest from u are served ahead, and the rest back through u.
			slices.SortFunc(all, func(a, b ways) int { return cmp.Compare(b.back, a.back) })
			for i, ahead := 1, all[0].ahead; i < len(all) && ahead < infinity; i++ {
				along := min(max(float64((length+ahead-all[i].back)/2), 0), length)
				if far := max(all[i].back+along, ahead+length-along); search.Below(far, radius) {
					best, radius = point{u, a, along}, far
				}
				ahead = max(ahead, all[i].ahead)
			}
		}
	}
	return best, radius
}

// treeFrom returns the tree of shortest paths from a point, and the node farthest from it.
func (m measure) treeFrom(at point) (parent []int, farthest int) {
	parent, dist := graph.Filled(m.N(), graph.None), graph.Filled(m.N(), infinity)
	if dist[at.from] = at.along; at.arc.To != at.from {
		parent[at.arc.To], dist[at.arc.To] = at.from, m.length(at.from, at.arc)-at.along
	}
	m.Extend(parent, dist, m.length)
	for v, d := range dist {
		if d-m.overhang(v) > dist[farthest]-m.overhang(farthest) {
			farthest = v
		}
		if m.bridges && v != at.from && v != at.arc.To {
			parent[v] = m.bestLink(v, parent[v], dist)
		}
	}
	return parent, farthest
}

// bestLink chooses, of the parents that give v its distance, the one with the cheapest link.
func (m measure) bestLink(v, parent int, dist []float64) int {
	least := infinity
	for _, a := range m.Adj[v] {
		if u := a.To; a.Cost < least && !m.Nodes[u].Leaf && dist[u] < dist[v] && dist[u]+m.length(v, a) == dist[v] {
			parent, least = u, a.Cost
		}
	}
	return parent
}
