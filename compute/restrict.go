package compute

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// neverBridges reports whether the mesh forbids v to relay. In a forest a gateway serves others regardless.
func neverBridges(p *search.Problem, v int) bool {
	n := p.Nodes[v].Source
	return n.NeverBridge && (!p.Forest || !n.Gateway)
}

// markLeaves marks the nodes that must not relay, save those without which
// the part would fall apart. Drained nodes are called on first.
func markLeaves(p *search.Problem, drained []bool) {
	marked := false
	for v := range p.Nodes {
		p.Nodes[v].Leaf = drained[v] || neverBridges(p, v)
		marked = marked || p.Nodes[v].Leaf
	}
	if !marked {
		return
	}
	pressed := pressRelays(p)
	// A relay pressed early may be idle now. Checking is quadratic, so vast parts go without.
	if len(pressed)*len(p.Links) > 20e6 {
		return
	}
	for _, strict := range []bool{true, false} {
		for _, v := range pressed {
			if neverBridges(p, v) == strict {
				p.Nodes[v].Leaf = true
				p.Nodes[v].Leaf = spans(p)
			}
		}
	}
}

// seeds returns where a flood of the part starts: the gateways, or the node best fit to relay.
func seeds(p *search.Problem) []int {
	if p.Forest {
		return p.Roots
	}
	best := 0
	for v, n := range p.Nodes {
		if !n.Leaf {
			return []int{v}
		}
		if reluctance(p, v) < reluctance(p, best) {
			best = v
		}
	}
	return []int{best}
}

// reluctance orders leaves for relaying: drained before forbidden, then by their links.
func reluctance(p *search.Problem, v int) float64 {
	if neverBridges(p, v) {
		return float64(p.N() - len(p.Adj[v]))
	}
	return -float64(len(p.Adj[v]))
}

// flood visits what the relays reach. Whenever it stalls, press may turn a leaf on its edge into a relay.
func flood(p *search.Problem, press func(v int) bool) (count int) {
	reached := make([]bool, p.N())
	var open []int
	var edge graph.Heap
	reach := func(v int) {
		reached[v] = true
		count++
		if p.Nodes[v].Leaf {
			edge.Push(v, reluctance(p, v))
		} else {
			open = append(open, v)
		}
	}
	for _, v := range seeds(p) {
		reach(v)
	}
	unreached := func(a graph.Arc) bool { return !reached[a.To] }
	for len(open)+len(edge) > 0 {
		var v int
		if len(open) > 0 {
			v, open = open[0], open[1:]
		} else if v, _ = edge.Pop(); !slices.ContainsFunc(p.Adj[v], unreached) || !press(v) {
			continue
		}
		for _, a := range p.Adj[v] {
			if unreached(a) {
				reach(a.To)
			}
		}
	}
	return count
}

func pressRelays(p *search.Problem) (pressed []int) {
	flood(p, func(v int) bool {
		p.Nodes[v].Leaf = false
		pressed = append(pressed, v)
		return true
	})
	return pressed
}

func spans(p *search.Problem) bool {
	return flood(p, func(int) bool { return false }) == p.N()
}

// dropWeakLinks keeps only the cheapest weak links that join what good links cannot.
func dropWeakLinks(p *search.Problem) {
	keep := make([]bool, len(p.Links))
	joined, served := graph.NewSets(p.N()), make([]bool, p.N())
	if p.Forest {
		for _, r := range p.Roots {
			joined.Join(r, p.Roots[0])
			served[r] = true
		}
	}
	use := func(l graph.Link) (needed bool) {
		leaf, relay := l.A, l.B
		if p.Nodes[relay].Leaf {
			leaf, relay = relay, leaf
		}
		switch {
		case p.Nodes[relay].Leaf:
			return false
		case p.Nodes[leaf].Leaf:
			needed, served[leaf] = !served[leaf], true
			return needed
		}
		return joined.Join(l.A, l.B)
	}
	var weak []int
	for i, l := range p.Links {
		if keep[i] = l.Cost <= p.WeakLink; keep[i] {
			use(l)
		} else {
			weak = append(weak, i)
		}
	}
	price := func(i int) float64 {
		// Weak links are noisy, so the one in use gives way only to a clearly better one.
		l := p.Links[i]
		if p.Previous != nil && (p.Previous[l.A] == l.B || p.Previous[l.B] == l.A) {
			return 0.75 * l.Cost
		}
		return l.Cost
	}
	slices.SortFunc(weak, func(a, b int) int { return cmp.Or(cmp.Compare(price(a), price(b)), a-b) })
	for _, i := range weak {
		keep[i] = use(p.Links[i])
	}
	p.Graph = p.Keep(keep)
	forgetLostLinks(p)
}
