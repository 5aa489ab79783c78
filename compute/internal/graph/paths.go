package graph

import "math"

// Heap is a binary heap of numbered items, least key first. An item may be in it twice.
type Heap []entry

type entry struct {
	key  float64
	item int
}

// Push adds an item.
func (h *Heap) Push(item int, key float64) {
	s := append(*h, entry{})
	i := len(s) - 1
	for ; i > 0 && s[(i-1)/2].key > key; i = (i - 1) / 2 {
		s[i] = s[(i-1)/2]
	}
	s[i] = entry{key, item}
	*h = s
}

// Pop removes the item with the least key.
func (h *Heap) Pop() (item int, key float64) {
	s := *h
	top, last := s[0], s[len(s)-1]
	i := 0
	for child := 1; child < len(s)-1; child = 2*i + 1 {
		if child+2 < len(s) && s[child+1].key < s[child].key {
			child++
		}
		if s[child].key >= last.key {
			break
		}
		s[i], i = s[child], child
	}
	s[i] = last
	*h = s[:len(s)-1]
	return top.item, top.key
}

// Length measures an arc that leaves a node.
type Length func(from int, a Arc) float64

// ByCost measures arcs by their link's cost.
func ByCost(_ int, a Arc) float64 { return a.Cost }

// ByHops counts arcs.
func ByHops(int, Arc) float64 { return 1 }

// ShortestPaths returns the forest of shortest paths from the nearest of the
// roots, and their lengths. No path passes through, or starts from, a Leaf. A
// node out of reach has no parent and an infinite distance.
func (g *Graph) ShortestPaths(roots []int, length Length) (parent []int, dist []float64) {
	parent, dist = Filled(g.N(), None), Filled(g.N(), math.Inf(1))
	for _, r := range roots {
		dist[r] = 0
	}
	g.Extend(parent, dist, length)
	return parent, dist
}

// Extend grows a forest by shortest paths. Nodes with a finite distance keep their place.
func (g *Graph) Extend(parent []int, dist []float64, length Length) {
	fixed := make([]bool, g.N())
	queue := make(Heap, 0, g.N())
	for v, d := range dist {
		fixed[v] = !math.IsInf(d, 1)
	}
	reach := func(u int) {
		if g.Nodes[u].Leaf {
			return
		}
		for _, a := range g.Adj[u] {
			if fixed[a.To] {
				continue
			}
			if d := dist[u] + length(u, a); d < dist[a.To] {
				dist[a.To], parent[a.To] = d, u
				queue.Push(a.To, d)
			}
		}
	}
	for v := range dist {
		if fixed[v] {
			reach(v)
		}
	}
	for len(queue) > 0 {
		if u, _ := queue.Pop(); !fixed[u] {
			fixed[u] = true
			reach(u)
		}
	}
}

// Centre returns a node that may relay, near the middle of a connected graph.
func (g *Graph) Centre() int {
	end := 0
	for end < g.N()-1 && g.Nodes[end].Leaf {
		end++
	}
	var parent []int
	var dist []float64
	for range 2 {
		parent, dist = g.ShortestPaths([]int{end}, ByHops)
		for v, d := range dist {
			if !g.Nodes[v].Leaf && d > dist[end] {
				end = v
			}
		}
	}
	for range int(dist[end]) / 2 {
		end = parent[end]
	}
	return end
}
