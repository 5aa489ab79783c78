package gateway

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// evenPeak bounds the peak as if any node could use any gateway.
func evenPeak(p *search.Problem) (bound float64) {
	var serving []int
	var demand float64
	for _, n := range p.Nodes {
		demand += n.Demand
	}
	for _, g := range p.Roots {
		n := p.Nodes[g]
		if bound = max(bound, n.Demand/n.Uplink); n.Leaf {
			demand -= n.Demand
		} else {
			serving = append(serving, g)
		}
	}
	return max(bound, sharedPeak(p, serving, demand, search.Grain(p.Graph, demandOf)))
}

// sharedPeak is the least peak at which the gateways can hold demand between them, in whole grains.
func sharedPeak(p *search.Problem, gateways []int, demand, grain float64) float64 {
	uplinks := 0.0
	for _, g := range gateways {
		uplinks += p.Nodes[g].Uplink
	}
	if uplinks == 0 {
		return 0
	}
	peak := demand / uplinks
	if grain == 0 {
		return peak
	}
	// The queue holds the peak at which each gateway takes one more grain.
	var queue graph.Heap
	left, held := math.Round(demand/grain), make([]float64, len(gateways))
	for i, g := range gateways {
		held[i] = math.Round(holds(p.Nodes[g], peak, grain) / grain)
		left -= held[i]
		queue.Push(i, (held[i]+1)*grain/p.Nodes[g].Uplink)
	}
	for ; left > 0; left-- {
		var i int
		i, peak = queue.Pop()
		held[i]++
		queue.Push(i, (held[i]+1)*grain/p.Nodes[gateways[i]].Uplink)
	}
	return peak
}

// holds is the load that a gateway can take without passing peak.
func holds(gateway graph.Node, peak, grain float64) float64 {
	return roundDown(float64(peak*gateway.Uplink), grain)
}

func roundDown(load, grain float64) float64 {
	if grain == 0 {
		return load
	}
	return float64(math.Floor(load/grain+1e-6) * grain)
}

// peakBound lets a node split its demand between the gateways within its detour,
// whatever its neighbours do. While some gateways cannot hold the nodes that have
// no other choice, it raises the peak until they can.
func (r *rules) peakBound(w *search.Worker) float64 {
	bound, grain := evenPeak(r.Problem), search.Grain(r.Graph, demandOf)
	// The network's nodes are the mesh's nodes, then its gateways once more.
	source, sink := r.N()+len(r.Roots), r.N()+len(r.Roots)+1
	n := newNetwork(sink+1, r.meanDemand*1e-9)
	drains, room := make([]int, len(r.Roots)), make([]float64, len(r.Roots))
	pins, dist, choices := r.honouredPins(), graph.Filled(r.N(), infinity), make([][]int, r.N())
	for i, g := range r.Roots {
		if w.Expired() || len(n.pipes) > 16*len(r.Links)+1000 {
			return bound
		}
		for _, v := range r.within(g, dist) {
			if pins == nil || pins[v] == graph.None || pins[v] == g {
				n.add(v, r.N()+i, infinity)
				choices[v] = append(choices[v], g)
			}
		}
		drains[i] = n.add(r.N()+i, sink, 0)
	}
	for v, node := range r.Nodes {
		n.add(source, v, node.Demand)
	}
	bound = max(bound, r.unsplitPeak(w, choices))
	for !w.Expired() {
		for i, g := range r.Roots {
			load := holds(r.Nodes[g], bound, grain)
			n.pipes[drains[i]].room += load - room[i]
			room[i] = load
		}
		n.fill(source, sink)
		var full []int
		var demand float64
		for v, level := range n.level[:source] {
			if level != graph.None && v < r.N() {
				demand += r.Nodes[v].Demand
			} else if level != graph.None {
				full = append(full, r.Roots[v-r.N()])
			}
		}
		peak := sharedPeak(r.Problem, full, demand, grain)
		if !search.Below(bound, peak) {
			break
		}
		bound = peak
	}
	return bound
}

// unsplitPeak is a bound from the demand that cannot really be split: one of a
// node's choices of gateway takes the node, all that depend on it, and those that have no other choice.
func (r *rules) unsplitPeak(w *search.Worker, choices [][]int) (bound float64) {
	captive, free := make([]float64, r.N()), make([]float64, r.N())
	for v, gateways := range choices {
		if len(gateways) == 1 {
			captive[gateways[0]] += r.Nodes[v].Demand
		} else {
			free[v] = r.Nodes[v].Demand
		}
	}
	for v, burden := range r.burdens(w, free) {
		least := infinity
		for _, g := range choices[v] {
			least = min(least, (captive[g]+burden)/r.Nodes[g].Uplink)
		}
		if least < infinity {
			bound = max(bound, least)
		}
	}
	return bound
}

// within lists the nodes that could use a gateway. Dist is scratch space, infinite before and after.
func (r *rules) within(gateway int, dist []float64) (nodes []int) {
	var queue graph.Heap
	dist[gateway] = 0
	for queue.Push(gateway, 0); len(queue) > 0; {
		u, d := queue.Pop()
		if d > dist[u] {
			continue
		}
		nodes = append(nodes, u)
		for _, a := range r.Adj[u] {
			if far := d + a.Cost; far < dist[a.To] && far <= r.limit(a.To) && r.usable(u, a) {
				dist[a.To] = far
				queue.Push(a.To, far)
			}
		}
	}
	for _, v := range nodes {
		dist[v] = infinity
	}
	return nodes
}
