package gateway

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// burdens adds to each node's demand that of the nodes whose every allowed path
// to a gateway runs through it. They share its gateway in any forest.
func (r *rules) burdens(w *search.Worker, demand []float64) []float64 {
	// A node's dominators are among its ancestors in any one forest, so start from
	// base and lift each node to the ancestor that it shares with every other way in.
	order, above, place := graph.TopDown(r.base), slices.Clone(r.base), make([]int, r.N())
	for i, v := range order {
		place[v] = i
	}
	common := func(a, b int) int {
		for a != b && a != graph.None && b != graph.None {
			if place[a] < place[b] {
				a, b = b, a
			}
			a = above[a]
		}
		return min(a, b)
	}
	for lifted := true; lifted; {
		lifted = false
		for i, v := range order {
			if i%256 == 0 && w.Expired() {
				return demand
			}
			for _, a := range r.Adj[v] {
				if u := a.To; r.mayHang(v, a) {
					top := common(above[v], u)
					above[v], lifted = top, lifted || top != above[v]
				}
			}
		}
	}
	burden := slices.Clone(demand)
	for _, v := range slices.Backward(order) {
		if above[v] != graph.None {
			burden[above[v]] += burden[v]
		}
	}
	return burden
}
