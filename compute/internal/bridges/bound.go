package bridges

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// Every set of nodes whose loss splits the part must hold a bridge. The bounds
// rest on such separators, and on counting: the bridges of a tree have n - 2
// links beyond their first.

// separators lists the cut nodes, each node's neighbours, and the layers of a
// breadth-first search. It leaves out the nodes that may not bridge.
func separators(p *search.Problem) (rows [][]int32) {
	cells := make([]int32, 0, 2*len(p.Links)+3*p.N())
	keep := func(v int) {
		if !p.Nodes[v].Leaf {
			cells = append(cells, int32(v))
		}
	}
	endRow := func() { rows, cells = append(rows, slices.Clip(cells)), cells[len(cells):] }
	cuts, _ := p.Cuts()
	for v, arcs := range p.Adj {
		if cuts[v] {
			keep(v)
			endRow()
		}
		if len(arcs) == p.N()-1 {
			keep(v) // it could be the only bridge
		}
		for _, a := range arcs {
			keep(a.To)
		}
		endRow()
	}
	around := layers(p.Graph, 0)
	around = layers(p.Graph, around[len(around)-1][0])
	for _, layer := range around[1 : len(around)-1] {
		for _, v := range layer {
			keep(v)
		}
		endRow()
	}
	return rows
}

// layers groups the nodes by their hops from v.
func layers(g *graph.Graph, v int) (all [][]int) {
	seen, order := make([]bool, g.N()), make([]int, 1, g.N())
	seen[v], order[0] = true, v
	for from := 0; from < len(order); {
		layer := order[from:]
		all, from = append(all, layer), len(order)
		for _, u := range layer {
			for _, a := range g.Adj[u] {
				if !seen[a.To] {
					seen[a.To], order = true, append(order, a.To)
				}
			}
		}
	}
	return all
}

// ascend prices each separator, the smallest first, as high as its nodes' costs allow.
func ascend(p *search.Problem, rows [][]int32) (prices []float64, total float64) {
	slices.SortStableFunc(rows, func(a, b []int32) int { return len(a) - len(b) })
	slack, prices := make([]float64, p.N()), make([]float64, len(rows))
	for v, n := range p.Nodes {
		slack[v] = n.BridgeCost
	}
	for i, row := range rows {
		prices[i] = graph.Largest
		for _, v := range row {
			prices[i] = min(prices[i], slack[v])
		}
		for _, v := range row {
			slack[v] -= prices[i]
		}
		total += prices[i]
	}
	return prices, total
}

// countingBound buys n - 2 spare links at the lowest prices.
func countingBound(p *search.Problem) (total float64) {
	type lot struct{ links, price float64 }
	lots := make([]lot, 0, p.N())
	for v, n := range p.Nodes {
		if spare := float64(len(p.Adj[v]) - 1); spare > 0 && !n.Leaf {
			lots = append(lots, lot{spare, n.BridgeCost / spare})
		}
	}
	slices.SortFunc(lots, func(a, b lot) int { return cmp.Compare(a.price, b.price) })
	needed := float64(p.N() - 2)
	for _, l := range lots {
		bought := min(needed, l.links)
		total, needed = total+float64(bought*l.price), needed-bought
	}
	return total
}

func quickBound(p *search.Problem) float64 {
	_, packed := ascend(p, separators(p))
	return search.RoundUp(max(packed, countingBound(p)), costGrain(p))
}

func costGrain(p *search.Problem) float64 {
	return search.Grain(p.Graph, func(n graph.Node) float64 { return n.BridgeCost })
}
