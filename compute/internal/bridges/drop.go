package bridges

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// drop is the reverse of ADD. Every node starts as a bridge. The one with the
// fewest neighbouring bridges for its cost is dropped, unless the rest would fall
// apart or leave a node unserved, until none can go.
func drop(ctx context.Context, p *search.Problem) search.Result {
	n := p.N()
	costs, _ := positiveCosts(p.Graph)
	d := &dropper{Problem: p, bridge: make([]bool, n), around: make([]int, n), seen: make([]int, n), wanted: make([]int, n)}
	for v, node := range p.Nodes {
		if d.bridge[v] = !node.Leaf; d.bridge[v] {
			for _, a := range p.Adj[v] {
				d.around[a.To]++
			}
		}
	}
	rank := func(v int) float64 { return float64(d.around[v]) / float64(costs[v]) }
	var queue graph.Heap
	for v, on := range d.bridge {
		if on {
			queue.Push(v, rank(v))
		}
	}
	for w := p.Worker(ctx, 0); len(queue) > 0; {
		v, key := queue.Pop()
		if !d.bridge[v] || key != rank(v) {
			continue
		}
		if w.Expired() {
			break
		}
		if !d.spare(v) {
			continue
		}
		d.bridge[v] = false
		for _, a := range p.Adj[v] {
			if d.around[a.To]--; d.bridge[a.To] {
				queue.Push(a.To, rank(a.To))
			}
		}
	}
	return search.Result{Parent: shortTree(p, d.bridge)}
}

type dropper struct {
	*search.Problem
	bridge []bool
	// around counts each node's neighbouring bridges.
	around []int
	// seen and wanted hold the number of the test that marked a node.
	seen, wanted []int
	test         int
}

// spare reports whether the other bridges can do without v.
func (d *dropper) spare(v int) bool {
	if d.around[v] == 0 || slices.ContainsFunc(d.Adj[v], func(a graph.Arc) bool { return !d.bridge[a.To] && d.around[a.To] == 1 }) {
		return false
	}
	d.test++
	first := v
	for _, a := range d.Adj[v] {
		if d.bridge[a.To] {
			first, d.wanted[a.To] = a.To, d.test
		}
	}
	d.seen[v], d.seen[first] = d.test, d.test
	missing := d.around[v] - 1
	for queue := []int{first}; len(queue) > 0 && missing > 0; queue = queue[1:] {
		for _, a := range d.Adj[queue[0]] {
			if u := a.To; d.bridge[u] && d.seen[u] != d.test {
				d.seen[u], queue = d.test, append(queue, u)
				if d.wanted[u] == d.test {
					missing--
				}
			}
		}
	}
	return missing == 0
}
