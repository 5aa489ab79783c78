package gateway

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// rules is a problem with what every forest for it must obey.
type rules struct {
	*search.Problem
	// fair is set for the objective forest, which counts hops, and clear for balance.
	fair bool
	// base is the forest of shortest paths, and best their lengths. Pins bend both.
	base []int
	best []float64
	// detour limits a path's length over best. A node whose parent in base is
	// within the limit is so too, and that is why no construction gets stuck.
	detour float64
	// limited says whether any link has a capacity.
	limited bool
	// meanDemand and meanLength set the scale of prices and temperatures.
	meanDemand, meanLength float64
	// around is nil, or the gateways' narrows.
	around []narrows
	// movable is nil, or numbers the only gateways whose trees a search may change.
	movable []int
}

func fairRules(p *search.Problem) *rules { return newRules(p, true, infinity) }

func balanceRules(p *search.Problem) *rules { return newRules(p, false, p.Detour) }

func newRules(p *search.Problem, fair bool, detour float64) *rules {
	r := &rules{Problem: p, fair: fair, detour: detour}
	r.base, r.best = shortestForest(p, r.length)
	for i := range p.Links {
		r.limited = r.limited || p.Capacity(i) < infinity
	}
	var lengths []float64
	for v, n := range p.Nodes {
		r.meanDemand += n.Demand / float64(p.N())
		// A sample is enough, and its median is not swayed by a few terrible links.
		if u := r.base[v]; u != graph.None && r.best[v] > r.best[u] && v%(1+p.N()/200) == 0 {
			lengths = append(lengths, r.best[v]-r.best[u])
		}
	}
	r.meanDemand, r.meanLength = cmp.Or(r.meanDemand, 1), 1
	if slices.Sort(lengths); lengths != nil {
		r.meanLength = lengths[len(lengths)/2]
	}
	return r
}

func (r *rules) length(_ int, a graph.Arc) float64 {
	if r.fair {
		return 1
	}
	return a.Cost
}

// limit is the longest path allowed to v.
func (r *rules) limit(v int) float64 { return float64((r.best[v] + r.detour) * (1 + 1e-12)) }

// usable reports whether a.To may hang from u. A weak link serves balance only on a shortest path.
func (r *rules) usable(u int, a graph.Arc) bool {
	return !r.Nodes[u].Leaf && r.base[a.To] != graph.None && (r.fair || a.Cost <= r.WeakLink || r.base[a.To] == u)
}

// mayHang reports whether some forest could have v hang from a.To. Under pins, best is no lower bound on a path.
func (r *rules) mayHang(v int, a graph.Arc) bool {
	u := a.To
	a.To = v
	return r.usable(u, a) && (r.Pinned != nil || r.best[u]+r.length(u, a) <= r.limit(v))
}

func (r *rules) shortestFlow() (flow float64) {
	best := r.best
	if r.Pinned != nil {
		_, best = r.ShortestPaths(r.Roots, r.length)
	}
	for v, n := range r.Nodes {
		flow += float64(n.Demand * best[v])
	}
	return flow
}

// shortestForest lays each pinned node's shortest path to its gateway, where
// there is one, and joins the other nodes by shortest paths.
func shortestForest(p *search.Problem, length graph.Length) (parent []int, dist []float64) {
	if p.Pinned == nil {
		return p.ShortestPaths(p.Roots, length)
	}
	parent, dist = graph.Filled(p.N(), graph.None), graph.Filled(p.N(), infinity)
	owner := slices.Clone(p.Pinned)
	for _, g := range p.Roots {
		dist[g], owner[g] = 0, g
	}
	for _, g := range p.Roots {
		if !slices.Contains(p.Pinned, g) {
			continue
		}
		way, far := p.ShortestPaths([]int{g}, func(u int, a graph.Arc) float64 {
			if owner[a.To] != graph.None && owner[a.To] != g {
				return infinity
			}
			return length(u, a)
		})
		for pinned, wanted := range p.Pinned {
			for v := pinned; wanted == g && far[v] < dist[v]; v = way[v] {
				parent[v], dist[v], owner[v] = way[v], far[v], g
			}
		}
	}
	p.Extend(parent, dist, length)
	return parent, dist
}

// honouredPins returns nil, or the pins that base meets. No search may undo those.
func (r *rules) honouredPins() []int {
	pins := slices.Clone(r.Pinned)
	if pins != nil {
		for v, root := range graph.Roots(r.base) {
			if pins[v] != root {
				pins[v] = graph.None
			}
		}
	}
	return pins
}

// candidate scores a forest from scratch. Capacity comes before fairness, and the worst gateway before the rest.
func (r *rules) candidate(parent []int) search.Candidate {
	t := graph.MustTree(r.Graph, parent)
	c, load := search.Candidate{Parent: parent}, t.Loads(r.Graph)
	var hops, flow float64
	for v, link := range t.Link {
		if link == graph.None {
			continue
		}
		hops, flow = hops+load[v], flow+float64(load[v]*t.Cost[v])
		if search.Below(r.Capacity(link), load[v]) {
			c.Excess += float64((load[v] - r.Capacity(link)) / r.meanDemand * 1e4)
		}
	}
	if c.Value, c.Tie = peak(r.Problem, load), flow; r.fair {
		var worst, sum float64
		for _, g := range r.Roots {
			short := shortfall(Fairness(r.Graph, r.WeakLink, parent, load, g), r.Fairness)
			worst, sum = max(worst, short), sum+short
		}
		c.Value, c.Excess = hops, c.Excess+worst+sum/float64(1000*len(r.Roots))
	}
	return c
}
