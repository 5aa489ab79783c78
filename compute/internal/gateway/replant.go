package gateway

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// planting is a forest in which some trees are being grown afresh.
type planting struct {
	*annealer
	parent []int
	// open marks the nodes that wait for a place.
	open []bool
}

// replant returns the record with the marked gateways' trees grown for fairness
// and not for short paths. A branch that others have hemmed in is freed only if
// several trunks move aside at once, which annealing all but never does. So the
// trunks are laid first, as paths that share no node.
func (a *annealer) replant(focus []bool) []int {
	p := &planting{annealer: a, parent: slices.Clone(a.record.parent), open: make([]bool, a.N())}
	for v, n := range a.nodes {
		if focus[n.hub] && n.parent != none {
			p.parent[v], p.open[v] = graph.None, true
		}
	}
	var trees [][][]int
	for _, i := range a.w.Perm(len(a.hubs)) {
		// A gateway with no load at all is fair too.
		if focus[i] && (len(a.hubs) == 1 || a.w.IntN(8) > 0) {
			trees = append(trees, p.sprout(a.Roots[i]))
		}
	}
	for _, shoots := range trees {
		if len(shoots) > 1 && a.w.IntN(4) > 0 {
			p.layTrunks(shoots)
		}
	}
	p.spread(trees)
	return a.complete(p.parent, nil, a.length)
}

func (p *planting) take(shoot []int, v, parent int) []int {
	p.parent[v], p.open[v] = parent, false
	return append(shoot, v)
}

// sprout starts a branch at each neighbour of g that is not another gateway's child.
func (p *planting) sprout(g int) (shoots [][]int) {
	for _, a := range p.Adj[g] {
		if v := a.To; p.usable(g, a) && (p.open[v] || p.base[p.parent[v]] != graph.None) {
			shoots = append(shoots, p.take(nil, v, g))
		}
	}
	return shoots
}

// layTrunks leads as many of a gateway's branches as it can to open nodes some way off.
func (p *planting) layTrunks(shoots [][]int) {
	var nodes []int
	local := graph.Filled(p.N(), graph.None)
	for i, shoot := range shoots {
		local[shoot[0]], nodes = i, append(nodes, shoot[0])
	}
	for i := 0; i < len(nodes); i++ {
		for _, a := range p.Adj[nodes[i]] {
			if p.open[a.To] && local[a.To] == graph.None && p.usable(nodes[i], a) {
				local[a.To], nodes = len(nodes), append(nodes, a.To)
			}
		}
	}
	if len(nodes) == len(shoots) {
		return
	}
	nodes = nodes[:len(shoots)+1+max(p.w.IntN(len(nodes)-len(shoots)), p.w.IntN(len(nodes)-len(shoots)))]
	// Node i is a pipe from 2i to 2i+1, with room for one trunk.
	source, sink := 2*len(nodes), 2*len(nodes)+1
	n := newNetwork(sink+1, 0)
	for i, v := range nodes {
		n.add(2*i, 2*i+1, 1)
		if i < len(shoots) {
			n.add(source, 2*i, 1)
		}
		for _, a := range p.Adj[v] {
			if j := local[a.To]; j >= len(shoots) && j < len(nodes) && p.usable(v, a) {
				n.add(2*i+1, 2*j, 1)
			}
		}
	}
	far := (len(nodes) - len(shoots) + 1) / 2
	for range len(shoots) + len(shoots)/2 {
		n.add(2*(len(nodes)-1-p.w.IntN(far))+1, sink, 1)
	}
	n.fill(source, sink)
	for i := range shoots {
		for at := n.onward(2*i + 1); at != graph.None && at != sink; at = n.onward(at + 1) {
			shoots[i] = p.take(shoots[i], nodes[at/2], shoots[i][len(shoots[i])-1])
		}
	}
}

// spread gives the open nodes to the branches, the lightest first. A gateway
// stops short of becoming unfair, and leaves the rest to others.
func (p *planting) spread(trees [][][]int) {
	type growth struct {
		nodes []int
		load  float64
		tree  int
	}
	var all []growth
	var queue graph.Heap
	totals, pace := make([]branches, len(trees)), make([]float64, len(trees))
	for t, shoots := range trees {
		pace[t] = 1 + float64(p.w.Float64())
		for _, shoot := range shoots {
			g := growth{nodes: shoot, tree: t}
			for _, v := range shoot {
				g.load += p.Nodes[v].Demand
			}
			totals[t] = totals[t].grown(0, g.load)
			totals[t].count++
			queue.Push(len(all), g.load*pace[t])
			all = append(all, g)
		}
	}
	for len(queue) > 0 {
		i, _ := queue.Pop()
		for g := &all[i]; len(g.nodes) > 0; g.nodes = g.nodes[1:] {
			u := g.nodes[0]
			next := slices.IndexFunc(p.Adj[u], func(a graph.Arc) bool { return p.open[a.To] && p.usable(u, a) })
			if next < 0 {
				continue
			}
			v := p.Adj[u][next].To
			before := totals[g.tree]
			if after := before.grown(g.load, p.Nodes[v].Demand); after.index(p.tiny) >= min(p.Fairness, before.index(p.tiny)) {
				totals[g.tree], g.load, g.nodes = after, g.load+p.Nodes[v].Demand, p.take(g.nodes, v, u)
				queue.Push(i, g.load*pace[g.tree])
			}
			break
		}
	}
}
