package paths

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// ring is a tree that exchanges links. A link is crossed by the pairs of nodes
// that it separates, so an exchange changes only the links of the cycle that the
// new one closes, and all the choices on that cycle are priced in one pass.
type ring struct {
	measure
	parent, size []int
	// up is the length of each node's link to its parent.
	up []float64

	seen  []int
	visit int
	cycle []cycleLink
}

// cycleLink is a link of the cycle: from node to its parent, or the new one if node is None.
type cycleLink struct {
	node int
	// before counts the nodes that hang from the cycle up to this link.
	before, length, total float64
}

func newRing(m measure, parent []int) *ring {
	t := graph.MustTree(m.Graph, parent)
	r := &ring{measure: m, parent: slices.Clone(parent), size: t.Sizes(), up: make([]float64, m.N()), seen: make([]int, m.N())}
	for v, u := range parent {
		if u != graph.None {
			r.up[v] = m.length(v, graph.Arc{To: u, Cost: t.Cost[v]})
		}
	}
	return r
}

// exchange adds a link, and drops the one from its cycle that leaves the least total, give or take the temperature.
func (r *ring) exchange(w *search.Worker, link int, temperature float64) {
	a, b := r.Links[link].A, r.Links[link].B
	if r.Nodes[b].Leaf {
		a, b = b, a
	}
	if r.parent[a] == b || r.parent[b] == a || r.Nodes[b].Leaf {
		return
	}
	length := r.length(a, graph.Arc{To: b, Cost: r.Links[link].Cost})
	sideA := r.trace(a, b, length)
	r.price()
	drop, least := 0, r.cycle[0].total
	for i := 1; i < len(r.cycle) && (i == 1 || !r.Nodes[a].Leaf); i++ {
		if total := r.cycle[i].total - w.Tolerance(temperature); total < least {
			drop, least = i, total
		}
	}
	switch {
	case drop == 0:
	case drop <= sideA:
		r.turn(a, b, r.cycle[drop].node, length)
	default:
		r.turn(b, a, r.cycle[drop].node, length)
	}
}

// meet returns the lowest common ancestor of a and b.
func (r *ring) meet(a, b int) int {
	for r.visit++; ; a, b = b, a {
		if a == graph.None {
			continue
		}
		if r.seen[a] == r.visit {
			return a
		}
		r.seen[a], a = r.visit, r.parent[a]
	}
}

// trace lists the cycle: the new link, the links up from a, whose number it returns, and those down to b.
func (r *ring) trace(a, b int, length float64) (sideA int) {
	top := r.meet(a, b)
	r.cycle = append(r.cycle[:0], cycleLink{node: graph.None, length: length})
	for v := a; v != top; v = r.parent[v] {
		r.cycle = append(r.cycle, cycleLink{node: v, before: float64(r.size[v]), length: r.up[v]})
	}
	sideA = len(r.cycle) - 1
	for v := b; v != top; v = r.parent[v] {
		r.cycle = append(r.cycle, cycleLink{node: v, before: float64(r.N() - r.size[v]), length: r.up[v]})
	}
	slices.Reverse(r.cycle[sideA+1:])
	return sideA
}

// price finds what the cycle's links total with each one dropped. Without link j,
// link i separates d = |before i - before j| nodes from the rest, and adds length × d × (n - d).
func (r *ring) price() {
	var lengths, moment, squares float64
	for _, l := range r.cycle {
		lengths, moment, squares = lengths+l.length, moment+float64(l.length*l.before), squares+float64(l.length*l.before*l.before)
	}
	var lengthsSoFar, momentSoFar float64
	for i, l := range r.cycle {
		lengthsSoFar, momentSoFar = lengthsSoFar+l.length, momentSoFar+float64(l.length*l.before)
		spread := float64(l.before*(lengthsSoFar+lengthsSoFar-lengths)) + moment - momentSoFar - momentSoFar
		squared := squares + float64(l.before*(float64(l.before*lengths)-moment-moment))
		r.cycle[i].total = float64(float64(r.N())*spread) - squared
	}
}

// turn cuts top from its parent, and hangs its subtree from onto by way of v.
func (r *ring) turn(v, onto, top int, length float64) {
	moved, meet := r.size[top], r.meet(top, onto)
	for x := r.parent[top]; x != meet; x = r.parent[x] {
		r.size[x] -= moved
	}
	for x := onto; x != meet; x = r.parent[x] {
		r.size[x] += moved
	}
	for below := 0; onto != top; {
		next := r.parent[v]
		r.parent[v] = onto
		r.up[v], length = length, r.up[v]
		r.size[v], below = moved-below, r.size[v]
		v, onto = next, v
	}
}
