package gateway

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// complete makes a whole forest that obeys the rules. It keeps as much of
// partial as it can, and joins the rest in order of key: the price of the node's
// gateway, if prices is not nil, plus the toll of each new link on its path.
func (r *rules) complete(partial []int, prices []float64, toll graph.Length) []int {
	parent, dist := r.keep(partial)
	key, joined := slices.Clone(dist), make([]bool, r.N())
	for v, d := range dist {
		joined[v] = d < infinity
	}
	if prices != nil {
		for v, root := range graph.Roots(parent) {
			key[v] += prices[root]
		}
	}
	var queue graph.Heap
	offer := func(u int) {
		for _, a := range r.Adj[u] {
			v := a.To
			if joined[v] || !r.usable(u, a) {
				continue
			}
			// The way by the parent in base is within the limit, rounding aside.
			if d, k := dist[u]+r.length(u, a), key[u]+toll(u, a); k < key[v] && (d <= r.limit(v) || r.base[v] == u) {
				parent[v], dist[v], key[v] = u, d, k
				queue.Push(v, k)
			}
		}
	}
	for v := range joined {
		if joined[v] {
			offer(v)
		}
	}
	for len(queue) > 0 {
		if v, _ := queue.Pop(); !joined[v] {
			joined[v] = true
			offer(v)
		}
	}
	return parent
}

// keep returns the nodes of partial that reach a gateway within the rules, and
// their distances. A pinned node that does not is given its path in base.
func (r *rules) keep(partial []int) (parent []int, dist []float64) {
	parent, pins := slices.Clone(partial), r.honouredPins()
	root, laid := make([]int, r.N()), make([]bool, r.N())
	for again := true; again; {
		dist = graph.Filled(r.N(), infinity)
		for _, v := range graph.TopDown(parent) {
			u := parent[v]
			if r.base[v] == graph.None {
				dist[v], root[v] = 0, v
			} else if a, ok := r.Arc(v, u); ok {
				a.To = v
				if d := dist[u] + r.length(u, a); r.usable(u, a) && d <= r.limit(v) {
					dist[v], root[v] = d, root[u]
				}
			}
		}
		again = false
		for pinned, g := range pins {
			if g == graph.None || dist[pinned] < infinity && root[pinned] == g {
				continue
			}
			for v := pinned; v != graph.None && !laid[v]; v = r.base[v] {
				parent[v], laid[v], again = r.base[v], true, true
			}
		}
	}
	for v, d := range dist {
		if math.IsInf(d, 1) {
			parent[v] = graph.None
		}
	}
	return parent, dist
}

// mend repairs the previous plan. Nodes that were cut off keep their parents
// where they can, and their gateway unless the way to it is much longer.
func (r *rules) mend() []int {
	if r.Previous == nil {
		return slices.Clone(r.base)
	}
	old := r.Surviving(r.Roots)
	return r.complete(old, nil, func(u int, a graph.Arc) float64 {
		moves := 1.0
		if old[a.To] == u {
			return 0
		} else if r.PreviousRoot[u] != r.PreviousRoot[a.To] {
			moves = search.GatewayMove
		}
		return r.length(u, a) + float64(moves*r.meanLength)
	})
}

// price looks for a better start than the one given. Each node takes the gateway
// whose price plus distance is least, and a gateway's price rises while it is
// loaded beyond target. Borders then move as a whole, which annealing does slowly.
func (r *rules) price(w *search.Worker, start search.Candidate, target float64) search.Candidate {
	const rounds = 60
	best, none := start, graph.Filled(r.N(), graph.None)
	prices, pace, rising := make([]float64, r.N()), graph.Filled(r.N(), r.meanLength/2), make([]bool, r.N())
	for round := 0; round < rounds && search.Below(target, best.Value) && w.Next(); round++ {
		parent := r.complete(none, prices, r.length)
		if c := r.candidate(parent); c.Beats(best) {
			best = c
			r.Report(c.Value, target)
		}
		load := make([]float64, r.N())
		for v, root := range graph.Roots(parent) {
			load[root] += r.Nodes[v].Demand
		}
		for _, g := range r.Roots {
			over := load[g]/r.Nodes[g].Uplink > target
			// Each price has its own pace, which halves when it overshoots.
			if over != rising[g] && round > 0 {
				pace[g] /= 2
			} else if over || prices[g] > 0 {
				pace[g] = min(pace[g]*1.2, r.meanLength)
			}
			if rising[g] = over; over {
				prices[g] += pace[g]
			} else {
				prices[g] = max(0, prices[g]-pace[g])
			}
		}
	}
	return best
}
