package diameter

import (
	"cmp"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// mesh is a problem made ready for the searches. Its limit can be met: one
// that could not has been eased as little as possible.
type mesh struct {
	*search.Problem
	// near lists each node's arcs, cheapest first.
	near [][]arc
	leaf []bool

	// limit is how far each node may be from the centre, and top the most of those.
	limit []int
	top   int
	// centres lists those that may do, likeliest first. The first is known to.
	centres [][]int
	// rooted means that the only centre is the given root, or the gateways.
	rooted bool
	// linked means that a centre is two nodes and the link between them.
	linked bool

	// free is the cheapest tree with no limit, and bound its cost.
	free  []int
	bound float64
	// narrowed means that links were set aside, so that the best tree here proves nothing.
	narrowed bool
	// explain is set where the limit was eased.
	explain func(*graph.Tree) (search.Breach, bool)
}

// arc has in back the rank of the opposite arc.
type arc struct {
	to, back int32
	cost     float64
}

func newMesh(p *search.Problem) *mesh {
	m := &mesh{Problem: p, near: sortedArcs(p), leaf: make([]bool, p.N())}
	for v, n := range p.Nodes {
		m.leaf[v] = n.Leaf
	}
	m.free = m.spanning(p.Anchors())
	m.bound = m.cost(m.free)
	return m
}

// sortedArcs puts a node's previous parent first among equals, so that it moves only for a gain.
func sortedArcs(p *search.Problem) [][]arc {
	near := make([][]arc, p.N())
	// ranks sums, for each link, its ranks at both ends.
	ranks := make([]int32, len(p.Links))
	for v, arcs := range p.Adj {
		previous := int32(none)
		if p.Previous != nil {
			previous = int32(p.Previous[v])
		}
		near[v] = make([]arc, len(arcs))
		for i, a := range arcs {
			near[v][i] = arc{int32(a.To), int32(a.Link), a.Cost}
		}
		slices.SortFunc(near[v], func(a, b arc) int {
			switch {
			case a.cost != b.cost:
				return cmp.Compare(a.cost, b.cost)
			case a.to == previous:
				return -1
			case b.to == previous:
				return 1
			}
			return int(a.to - b.to)
		})
		for rank, a := range near[v] {
			ranks[a.back] += int32(rank)
		}
	}
	for _, arcs := range near {
		for rank, a := range arcs {
			arcs[rank].back = ranks[a.back] - int32(rank)
		}
	}
	return near
}

func diameterMesh(p *search.Problem, stop func() bool) *mesh {
	m := newMesh(p)
	nodes, links := m.possibleCentres(true)
	hops, same, other := p.MaxDiameter/2, nodes, links
	if p.MaxDiameter%2 == 1 && len(links) > 0 {
		same, other = links, nodes
	}
	best := m.tightest(stop, same, hops)
	if best.radius > hops {
		certain := best.certain
		if len(other) > 0 {
			rival := m.tightest(stop, other, 0)
			if certain = certain && rival.certain; rival.diameter() < best.diameter() {
				best = rival
			}
		}
		hops = best.radius
		m.ease(diameterBreach, best.diameter(), certain)
	}
	m.centreOn(best, hops)
	return m
}

func hopsMesh(p *search.Problem, stop func() bool) *mesh {
	m := newMesh(p)
	certain := true
	switch {
	case len(p.Roots) == 0:
		nodes, _ := m.possibleCentres(false)
		best := m.tightest(stop, nodes, p.MaxHops)
		m.centreOn(best, max(p.MaxHops, best.radius))
		certain = best.certain
	case !p.Forest && m.leaf[p.Roots[0]]:
		m, certain = m.withOneRootLink(stop)
		fallthrough
	default:
		m.rooted, m.centres = true, [][]int{p.Roots}
		// Only the nodes that are too far from every root go over the limit.
		m.limit = m.fewestHops(p.Roots)
		for v, d := range m.limit {
			m.limit[v] = max(d, min(p.MaxHops, p.N()))
		}
		m.top = slices.Max(m.limit)
	}
	if m.top > p.MaxHops {
		m.ease(hopsBreach, m.top, certain)
	}
	return m
}

// withOneRootLink chooses the only link of a root that may not relay: the
// cheapest that meets the limit, or else the one that comes nearest.
func (m *mesh) withOneRootLink(stop func() bool) (narrow *mesh, certain bool) {
	root := m.Roots[0]
	var relays [][]int
	for _, a := range m.near[root] {
		if !m.leaf[a.to] {
			relays = append(relays, []int{int(a.to)})
		}
	}
	best := m.tightest(stop, relays, m.MaxHops-1)
	relay := best.centres[0][0]
	keep := graph.Filled(len(m.Links), true)
	for _, a := range m.Adj[root] {
		keep[a.Link] = a.To == relay
	}
	p, g := *m.Problem, *m.Keep(keep)
	p.Graph, g.Nodes = &g, slices.Clone(g.Nodes)
	g.Nodes[root].Leaf = false
	p.Previous = slices.Clone(p.Previous)
	for v, u := range p.Previous {
		if v == root && u != relay || u == root && v != relay {
			p.Previous[v] = none
		}
	}
	narrow = newMesh(&p)
	narrow.bound, narrow.narrowed = m.bound, true
	return narrow, best.certain
}

func (m *mesh) centreOn(best choice, hops int) {
	m.top = min(hops, m.N())
	m.limit = graph.Filled(m.N(), m.top)
	m.centres, m.linked = best.centres, len(best.centres[0]) == 2
}

// linkCost is infinite where there is no link.
func (m *mesh) linkCost(v, u int) float64 {
	for _, a := range m.near[v] {
		if int(a.to) == u {
			return a.cost
		}
	}
	return math.Inf(1)
}

func (m *mesh) centreCost(centre []int) float64 {
	if !m.linked {
		return 0
	}
	return m.linkCost(centre[0], centre[1])
}

// joinCentre gives the centre's nodes their parents.
func (m *mesh) joinCentre(parent, centre []int) {
	for _, v := range centre {
		parent[v] = none
	}
	if m.linked {
		parent[centre[1]] = centre[0]
	}
}

func (m *mesh) cost(parent []int) (total float64) {
	for v, u := range parent {
		if u != none {
			total += m.linkCost(v, u)
		}
	}
	return total
}

// candidate prices a tree within the limit, and tells the user of it.
func (m *mesh) candidate(parent []int) search.Candidate {
	value := m.cost(parent)
	m.Report(value, m.bound)
	return search.Candidate{Parent: parent, Value: value, Tie: float64(m.Moves(parent)), Proven: !search.Below(m.bound, value)}
}

func better(a, b search.Candidate) search.Candidate {
	if b.Beats(a) {
		return b
	}
	return a
}
