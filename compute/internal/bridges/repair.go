package bridges

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// repair mends the previous plan. What still hangs from the root stays as it
// is. The rest joins by Prim's method, where a link's price is the bridges that it
// would add, then whether it is new, then its cost.
func repair(p *search.Problem) search.Result {
	if p.Previous == nil {
		return add(p)
	}
	anchor := p.Anchors()[0]
	old := p.Surviving([]int{anchor})
	bridge := bridgesOf(old)
	bridge[anchor] = bridge[anchor] || p.Previous[anchor] != graph.None && p.Nodes[p.Previous[anchor]].Leaf
	dearestLink, dearestBridge := 1e-9, 1e-9
	for _, l := range p.Links {
		dearestLink = max(dearestLink, l.Cost)
	}
	for _, n := range p.Nodes {
		dearestBridge = max(dearestBridge, n.BridgeCost)
	}
	// price is for hanging a.To from u.
	price := func(u int, a graph.Arc) float64 {
		if old[a.To] == u {
			return 0
		}
		price := a.Cost / dearestLink
		if old[u] != a.To {
			price++
		}
		if !bridge[u] {
			// A node with many links is likelier to serve again.
			price += float64((4 + 1/float64(len(p.Adj[u]))) * (1 + p.Nodes[u].BridgeCost/dearestBridge))
		}
		return price
	}

	parent, joined := graph.Filled(p.N(), graph.None), make([]bool, p.N())
	for v, root := range graph.Roots(old) {
		if root == anchor {
			parent[v], joined[v] = old[v], true
		}
	}
	var queue graph.Heap
	least := graph.Filled(p.N(), graph.Largest)
	offer := func(u int) {
		if p.Nodes[u].Leaf {
			return
		}
		for _, a := range p.Adj[u] {
			if joined[a.To] {
				continue
			}
			if x := price(u, a); x < least[a.To] {
				least[a.To], parent[a.To] = x, u
				queue.Push(a.To, x)
			}
		}
	}
	for v := range p.Nodes {
		if joined[v] {
			offer(v)
		}
	}
	for len(queue) > 0 {
		v, _ := queue.Pop()
		if joined[v] {
			continue
		}
		joined[v] = true
		if u := parent[v]; !bridge[u] {
			bridge[u] = true
			offer(u)
		}
		offer(v)
	}
	return search.Result{Parent: parent}
}
