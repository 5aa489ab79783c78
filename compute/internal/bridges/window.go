package bridges

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// backbone is a connected set of bridges that covers the part, and improves a window at a time.
//
// A window is a ball of nodes that are free to change. Each piece into which
// the other bridges fall shrinks to one fixed node, so a step costs the same in
// any size of mesh, and gains in different places need not come at once.
type backbone struct {
	*search.Problem
	costs  []int64
	bridge []bool
	count  int
	cost   int64

	cover cover
	// local numbers the nodes in the window's graph, and global is its reverse.
	local   []int32
	global  []int
	touched []int
}

func newBackbone(p *search.Problem, costs []int64, bridge []bool) *backbone {
	b := &backbone{Problem: p, costs: costs, bridge: make([]bool, p.N()), local: graph.Filled(p.N(), nobody)}
	for v, on := range bridge {
		b.set(v, on)
	}
	return b
}

func (b *backbone) set(v int, on bool) {
	switch {
	case on && !b.bridge[v]:
		b.count, b.cost = b.count+1, b.cost+b.costs[v]
	case !on && b.bridge[v]:
		b.count, b.cost = b.count-1, b.cost-b.costs[v]
	}
	b.bridge[v] = on
}

// improve searches the window around centre that holds that many bridges.
// With drift it also takes a different set of the same cost.
func (b *backbone) improve(w *search.Worker, centre, bridges, patience int, enough int64, drift bool) {
	free := b.open(centre, bridges)
	before := b.cover.cost
	members, cost := b.cover.improve(w, patience, enough-(b.cost-before))
	if cost < before || drift {
		for _, v := range b.global[:free] {
			b.set(v, false)
		}
		for _, v := range members {
			if int(v) < free {
				b.set(b.global[v], true)
			}
		}
	}
	for _, v := range b.touched {
		b.local[v] = nobody
	}
}

// open builds the window's cover. Its nodes are the free ones, whose number it
// returns, then the fixed pieces, then the nodes that only free ones cover.
func (b *backbone) open(centre, bridges int) (free int) {
	b.global, b.touched, b.cover.nodes = b.global[:0], b.touched[:0], b.cover.nodes[:0]
	b.admit(centre, coverNode{cost: b.costs[centre], banned: b.Nodes[centre].Leaf})
	for i := 0; i < len(b.global) && bridges > 0; i++ {
		for _, a := range b.Adj[b.global[i]] {
			if b.local[a.To] == nobody {
				b.admit(a.To, coverNode{cost: b.costs[a.To], banned: b.Nodes[a.To].Leaf})
				if b.bridge[a.To] {
					bridges--
				}
			}
		}
	}
	free = len(b.global)
	b.admitRim(free, func(v int) {
		if b.bridge[v] {
			b.admitPiece(v)
		}
	})
	outerBridge := func(a graph.Arc) bool {
		return b.bridge[a.To] && (b.local[a.To] == nobody || int(b.local[a.To]) >= free)
	}
	b.admitRim(free, func(v int) {
		if !slices.ContainsFunc(b.Adj[v], outerBridge) {
			b.admit(v, coverNode{banned: true})
		}
	})
	b.link(free)
	b.cover.reset()
	for v, original := range b.global {
		if b.bridge[original] {
			b.cover.join(int32(v))
		}
	}
	return free
}

func (b *backbone) admit(v int, n coverNode) {
	b.local[v] = int32(len(b.global))
	b.global, b.touched, b.cover.nodes = append(b.global, v), append(b.touched, v), append(b.cover.nodes, n)
}

// admitRim offers each neighbour of the free nodes that is not yet in the window.
func (b *backbone) admitRim(free int, offer func(v int)) {
	for _, v := range b.global[:free] {
		for _, a := range b.Adj[v] {
			if b.local[a.To] == nobody {
				offer(a.To)
			}
		}
	}
}

// admitPiece gives one number to all the bridges outside the window that are connected to v.
func (b *backbone) admitPiece(v int) {
	next := len(b.touched)
	for b.admit(v, coverNode{fixed: true}); next < len(b.touched); next++ {
		for _, a := range b.Adj[b.touched[next]] {
			if b.bridge[a.To] && b.local[a.To] == nobody {
				b.local[a.To], b.touched = b.local[v], append(b.touched, a.To)
			}
		}
	}
}

func (b *backbone) link(free int) {
	near := b.cover.near
	for len(near) < len(b.global) {
		near = append(near, nil)
	}
	for v := range b.global {
		near[v] = append(near[v][:0], int32(v))
	}
	for v, original := range b.global[:free] {
		for _, a := range b.Adj[original] {
			switch u := b.local[a.To]; {
			case u == nobody:
			case int(u) < free:
				near[v] = append(near[v], u)
			case near[u][len(near[u])-1] != int32(v):
				near[v], near[u] = append(near[v], u), append(near[u], int32(v))
			}
		}
	}
	b.cover.near = near
}
