package gateway

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// surroundings is the mesh near a gateway as a network, in which node i is a pipe from 2i to 2i+1.
type surroundings struct {
	*network
	empty        []pipe
	demand       []float64
	through      []int
	source, sink int
}

// surroundings takes in the nodes nearest a gateway, and lets any amount arrive
// from beyond them. The first children of its branches hang from nothing else.
// Local is scratch space, None before and after.
func (r *rules) surroundings(branches []graph.Arc, children int, local []int) *surroundings {
	var nodes []int
	admit := func(v int) { local[v], nodes = len(nodes), append(nodes, v) }
	for _, a := range branches {
		admit(a.To)
	}
	for i, most := 0, min(500, 100+3*r.N()/len(r.Roots)); i < len(nodes) && len(nodes) < most; i++ {
		for _, a := range r.Adj[nodes[i]] {
			if local[a.To] == graph.None && r.usable(nodes[i], a) {
				admit(a.To)
			}
		}
	}
	s := &surroundings{network: newNetwork(2*len(nodes)+2, r.meanDemand*1e-9), source: 2 * len(nodes), sink: 2*len(nodes) + 1}
	for i, v := range nodes {
		supply := r.Nodes[v].Demand
		for _, a := range r.Adj[v] {
			switch {
			case !r.usable(v, a):
			case local[a.To] == graph.None:
				supply = infinity
			case local[a.To] >= children:
				s.add(2*local[a.To]+1, 2*i, infinity)
			}
		}
		s.add(s.source, 2*i, supply)
		s.demand, s.through = append(s.demand, r.Nodes[v].Demand), append(s.through, s.add(2*i, 2*i+1, 0))
		if i < len(branches) {
			s.add(2*i+1, s.sink, infinity)
		}
	}
	for _, v := range nodes {
		local[v] = graph.None
	}
	s.empty = slices.Clone(s.pipes)
	return s
}

// cheapest returns the cut of least weight, where each of its nodes has that price.
func (s *surroundings) cheapest(price float64) (c cut) {
	copy(s.pipes, s.empty)
	for _, i := range s.through {
		s.pipes[i].room = price
	}
	s.fill(s.source, s.sink)
	for i, demand := range s.demand {
		if s.level[2*i] == graph.None {
			c.inside += demand
		} else if s.level[2*i+1] == graph.None {
			c.nodes++
		}
	}
	return c
}

// tiers traces the lower hull of all cuts, by the cheapest at ever finer prices.
// Only so many branches may be loaded, and no demand comes near the price dear.
func (s *surroundings) tiers(w *search.Worker, loaded, dear float64) (found tiers) {
	last := cut{nodes: loaded}
	var trace func(to cut)
	trace = func(to cut) {
		for to.nodes < last.nodes {
			between, price := to, (to.inside-last.inside)/(last.nodes-to.nodes)
			if last.nodes-to.nodes > 1 && w.Next() && !w.Expired() {
				between = s.cheapest(price)
			}
			if between.nodes > to.nodes && between.nodes < last.nodes && search.Below(between.weigh(price), to.weigh(price)) {
				trace(between)
			} else {
				found, last = append(found, tier{last.nodes - to.nodes, price}), to
			}
		}
	}
	trace(s.cheapest(dear))
	return append(found, tier{last.nodes, infinity})
}
