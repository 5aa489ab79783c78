package diameter

import (
	"context"
	"math"
	"slices"
	"sync/atomic"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// growth is a tree under construction by Prim's method.
type growth struct {
	*mesh
	parent, depth []int
	// offer is the cost of the cheapest link by which a waiting node could join.
	offer   []float64
	waiting graph.Heap
	// unlimited ignores the hop limit.
	unlimited bool
}

func (m *mesh) newGrowth(centre []int, unlimited bool) *growth {
	g := &growth{
		mesh: m, unlimited: unlimited,
		parent: graph.Filled(m.N(), none), depth: graph.Filled(m.N(), unreached), offer: graph.Filled(m.N(), math.Inf(1)),
	}
	for _, v := range centre {
		g.depth[v] = 0
	}
	for _, v := range centre {
		g.invite(v)
	}
	return g
}

// invite offers v, which is in the tree, as a parent.
func (g *growth) invite(v int) {
	if g.leaf[v] || !g.unlimited && g.depth[v] >= g.top {
		return
	}
	for _, a := range g.near[v] {
		g.propose(int(a.to), v, a.cost)
	}
}

func (g *growth) propose(v, parent int, cost float64) {
	if g.Previous != nil && (g.Previous[v] == parent || g.Previous[parent] == v) {
		cost = math.Nextafter(cost, -1) // a link in use wins ties
	}
	if cost < g.offer[v] && g.depth[v] == unreached && (g.unlimited || g.depth[parent] < g.limit[v]) {
		// A leaf never joins, so that it hears every offer.
		if g.parent[v], g.offer[v] = parent, cost; !g.leaf[v] {
			g.waiting.Push(v, cost)
		}
	}
}

// grow adds nodes while any can join. Each is drawn from as many of the
// cheapest as there are choices; with one choice, w is not needed.
func (g *growth) grow(choices int, w *search.Worker) {
	var shortlist []int
	for {
		for len(shortlist) < choices && len(g.waiting) > 0 {
			if v, cost := g.waiting.Pop(); cost == g.offer[v] && g.depth[v] == unreached {
				shortlist = append(shortlist, v)
			}
		}
		if len(shortlist) == 0 {
			return
		}
		v := shortlist[0]
		if choices > 1 {
			v = shortlist[w.IntN(len(shortlist))]
		}
		for _, u := range shortlist {
			if u != v {
				g.waiting.Push(u, g.offer[u])
			}
		}
		shortlist, g.depth[v] = shortlist[:0], g.depth[g.parent[v]]+1
		g.invite(v)
	}
}

// spanning returns the cheapest tree or forest that ignores the limit.
func (m *mesh) spanning(roots []int) []int {
	g := m.newGrowth(roots, true)
	g.grow(1, nil)
	return g.parent
}

// primTree grows a tree from the centre, passing over links that would break the limit.
func (f *frame) primTree(choices int, w *search.Worker) []int {
	g := f.newGrowth(f.centre, false)
	g.grow(choices, w)
	return g.finish(f)
}

// finish finds a place for the nodes that could not join.
func (g *growth) finish(f *frame) []int {
	f.mend(g.parent, g.depth)
	return g.parent
}

// clearedTree starts from the unlimited tree. While a node is too deep, it
// clears that node and all below it, and grows them back within the limit.
func (f *frame) clearedTree() []int {
	g := f.newGrowth(f.centre, true)
	g.grow(1, nil)
	g.unlimited = false
	order, depth := graph.TopDown(g.parent), depths(g.parent)
	for first := 0; first < len(order); {
		end, top := first+1, order[first]
		if depth[top] > f.limit[top] {
			for end < len(order) && depth[order[end]] > depth[top] {
				end++
			}
			g.regrow(order[first:end])
		}
		first = end
	}
	return g.finish(f)
}

func (g *growth) regrow(cleared []int) {
	for _, v := range cleared {
		g.parent[v], g.depth[v], g.offer[v] = none, unreached, math.Inf(1)
	}
	for _, v := range cleared {
		for _, a := range g.near[v] {
			if !g.leaf[a.to] {
				g.propose(v, int(a.to), a.cost)
			}
		}
	}
	g.grow(1, nil)
}

// levelTree puts each node on the level that it has on its shortest path from
// the centre within the limit, and hangs it from the nearest node further in.
// Where costs are distances the direct link is always shortest and the tree is
// a star, so it also tries paths that are shortest in squared costs.
func (f *frame) levelTree() []int {
	plain, squared := newLevels(f.mesh), newLevels(f.mesh)
	plain.load(f.pathLevels(func(cost float64) float64 { return cost }))
	squared.load(f.pathLevels(func(cost float64) float64 { return float64(cost * cost) }))
	if squared.cost < plain.cost {
		return squared.tree(nil)
	}
	return plain.tree(nil)
}

// pathLevels is the Bellman-Ford method, with a round for each level.
func (f *frame) pathLevels(length func(cost float64) float64) []int {
	level, dist := make([]int, f.N()), graph.Filled(f.N(), math.Inf(1))
	for _, v := range f.centre {
		dist[v] = 0
	}
	for round, changed := 1, true; changed; round++ {
		before, was := slices.Clone(dist), slices.Clone(level)
		changed = false
		for v, arcs := range f.near {
			if was[v] != round-1 || f.leaf[v] || math.IsInf(before[v], 1) {
				continue
			}
			for _, a := range arcs {
				if d := before[v] + length(a.cost); d < dist[a.to] && round <= f.limit[a.to] {
					dist[a.to], level[a.to], changed = d, round, true
				}
			}
		}
	}
	f.mend(graph.Filled(f.N(), none), level)
	return level
}

func (m *mesh) prim(ctx context.Context) search.Candidate {
	best, all := m.fromEveryCentre(ctx, func(f *frame) []int { return f.primTree(1, nil) })
	// Within one hop of a given centre, the greedy tree is the cheapest.
	best.Proven = best.Proven || all && m.top == 1
	return best
}

func (m *mesh) clearing(ctx context.Context) search.Candidate {
	best, _ := m.fromEveryCentre(ctx, (*frame).clearedTree)
	return best
}

func (m *mesh) levelGraph(ctx context.Context) search.Candidate {
	best, _ := m.fromEveryCentre(ctx, (*frame).levelTree)
	return best
}

// fromEveryCentre builds a tree at each centre, one an iteration, and reports
// whether the budget reached to all of them.
func (m *mesh) fromEveryCentre(ctx context.Context, build func(*frame) []int) (best search.Candidate, all bool) {
	if best = m.candidate(build(m.frameAt(m.centres[0]))); best.Proven {
		return best, false
	}
	var tried atomic.Int64
	rest := search.Parallel(ctx, m.Problem, func(w *search.Worker) (best search.Candidate) {
		for i := 1 + w.Index; i < len(m.centres) && !best.Proven && w.Next(); i += w.Count {
			if f := m.frameAt(m.centres[i]); f != nil {
				best = better(best, m.candidate(build(f)))
			}
			tried.Add(1)
		}
		return best
	})
	return better(best, rest), int(tried.Load()) == len(m.centres)-1
}

// randomFrame returns a frame about some centre, the likelier ones more often.
func (m *mesh) randomFrame(w *search.Worker) *frame {
	for among := min(len(m.centres), m.N()); ; among = (among + 1) / 2 {
		if f := m.frameAt(m.centres[w.IntN(1+w.IntN(among))]); f != nil {
			return f
		}
	}
}
