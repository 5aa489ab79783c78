package throughput

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const priceRounds = 200

// bound prices the resources, as in Kelly's proportional fairness. If each router spends its weight on its
// cheapest path, and the prices sum to the total weight, then no routing gives a higher geometric mean.
func (m *model) bound(w *search.Worker) (bound float64) {
	price, use := graph.Filled(m.resources, 1.0), make([]float64, m.resources)
	toll, flow := make([]float64, len(m.Links)), make([]float64, m.N())
	isRoot := make([]bool, m.N())
	for _, g := range m.Roots {
		isRoot[g] = true
	}
	entry := func(g int) float64 { return price[m.uplink[g]] * m.uplinkShare[g] }
	for round := 0; round < priceRounds && m.total > 0 && (round == 0 || !w.Expired()); round++ {
		var sum float64
		for _, p := range price {
			sum += p
		}
		for r := range price {
			price[r] = max(price[r]*m.total/sum, 1e-12*m.total)
		}
		for i, resources := range m.uses {
			toll[i] = 0
			for _, r := range resources {
				toll[i] += price[r] * m.share[i]
			}
		}
		parent, dist := m.ShortestPaths(m.Roots, func(from int, a graph.Arc) float64 {
			if isRoot[from] {
				return toll[a.Link] + entry(from)
			}
			return toll[a.Link]
		})
		var logs float64
		for v, weight := range m.weight {
			if isRoot[v] {
				dist[v] = entry(v)
			}
			logs, flow[v] = logs+weight*math.Log(dist[v]), weight/dist[v]
		}
		if math.IsNaN(logs) || math.IsInf(logs, 0) {
			return bound
		}
		bound = max(bound, m.total*math.Exp(logs/m.total)*(1-1e-6))

		clear(use)
		order := graph.TopDown(parent)
		for i := len(order) - 1; i >= 0; i-- {
			v, link := order[i], graph.None
			if u := parent[v]; u != graph.None {
				link, flow[u] = m.leastToll(v, u, toll), flow[u]+flow[v]
			}
			resources, share := m.drawsOn(v, link)
			for _, r := range resources {
				use[r] += flow[v] * share
			}
		}
		stride := 2 / math.Sqrt(float64(round+4))
		for r := range price {
			price[r] *= math.Exp(stride * (min(use[r], 2) - 1))
		}
	}
	return bound
}

// leastToll finds the link between two neighbours that a shortest path takes.
func (m *model) leastToll(v, u int, toll []float64) int {
	first, _ := m.Arc(v, u)
	best := first.Link
	for _, i := range m.parallel[best] {
		if toll[i] < toll[best] {
			best = i
		}
	}
	return best
}
