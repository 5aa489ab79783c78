package gateway

import (
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// lagrangianBound bounds the flow of a fair forest, given one whose flow is upper.
//
// Jain's index is at least α where the vector of a gateway's branch loads lies
// in a cone around the diagonal. Tolls on the gateway's links that lie in the
// polar cone therefore cost a fair forest nothing, and so do tolls on links
// once their capacities are refunded. Shortest paths under such tolls are a lower
// bound, which projected subgradient steps raise. With no tolls it is the shortest-path bound.
func (r *rules) lagrangianBound(ctx context.Context, p *search.Problem, upper float64) float64 {
	const steps, patience = 2000, 20
	d := newDual(r)
	best, grain := r.shortestFlow(), search.Grain(r.Graph, demandOf)
	w, pace := p.Worker(ctx, 0), 1.0
	for step, idle := 0, 0; step < steps && pace > 1e-4 && search.Below(search.RoundUp(best, grain), upper) && w.Next(); step++ {
		value := d.solve()
		if idle++; search.Below(best, value) {
			best, idle = value, 0
		} else if idle >= patience {
			pace, idle = pace/2, 0
		}
		if !d.step(pace * (upper - value)) {
			break
		}
	}
	bound := search.RoundUp(best, grain)
	p.Report(upper, bound)
	return bound
}

type dual struct {
	*rules
	cones []cone
	// toll and load are indexed by link. Tolls for capacity are never negative.
	toll, load []float64
}

// cone is one gateway's fairness constraint.
type cone struct {
	arcs         []graph.Arc
	tolls, slope []float64
	// cos and sin are those of the angle between the cone's side and the diagonal.
	cos, sin float64
	// most is the load that the gateway can take fairly, and fee the toll on all its load.
	most, fee float64
}

func newDual(r *rules) *dual {
	d := &dual{rules: r, toll: make([]float64, len(r.Links)), load: make([]float64, len(r.Links))}
	most := r.fairLoads(r.Fairness)
	for i, g := range r.Roots {
		arcs, sure := r.branchArcs(g)
		c := cone{arcs: arcs, most: infinity}
		if r.around != nil {
			c.most = most[i]
		}
		if c.arcs == nil {
			continue
		}
		share := max(0, r.Fairness-1e-9) * float64(sure) / float64(len(c.arcs))
		c.cos, c.sin = math.Sqrt(share), math.Sqrt(1-float64(share))
		c.tolls, c.slope = make([]float64, len(c.arcs)), make([]float64, len(c.arcs))
		d.cones = append(d.cones, c)
	}
	return d
}

// solve routes every node by its shortest path under the tolls, and returns the bound.
func (d *dual) solve() (value float64) {
	via, dist := graph.Filled(d.N(), graph.Arc{To: graph.None}), graph.Filled(d.N(), infinity)
	var queue graph.Heap
	reach := func(from int, a graph.Arc, start float64) {
		if far := start + 1 + d.toll[a.Link]; far < dist[a.To] {
			dist[a.To], via[a.To] = far, graph.Arc{To: from, Link: a.Link}
			queue.Push(a.To, far)
		}
	}
	for _, c := range d.cones {
		for i, a := range c.arcs {
			reach(graph.None, a, c.tolls[i]+c.fee)
		}
		if c.fee > 0 {
			value -= float64(c.fee * c.most)
		}
	}
	order := make([]int, 0, d.N())
	for len(queue) > 0 {
		u, far := queue.Pop()
		if far > dist[u] {
			continue
		}
		order, value = append(order, u), value+float64(d.Nodes[u].Demand*far)
		for _, a := range d.Adj[u] {
			if d.usable(u, a) {
				reach(u, a, far)
			}
		}
	}
	clear(d.load)
	below := make([]float64, d.N())
	for _, v := range slices.Backward(order) {
		d.load[via[v].Link] = below[v] + d.Nodes[v].Demand
		if u := via[v].To; u != graph.None {
			below[u] += d.load[via[v].Link]
		}
	}
	for link, toll := range d.toll {
		if toll > 0 {
			value -= float64(toll * d.Capacity(link))
		}
	}
	return value
}

// step moves the tolls along the subgradient, far enough to promise gain. It reports false where there is no way up.
func (d *dual) step(gain float64) bool {
	var norm float64
	for _, c := range d.cones {
		// The part of the loads that a short step would keep after projection is the useful slope.
		short := 1e-3 / (d.meanDemand * float64(d.N()))
		for i, a := range c.arcs {
			c.slope[i] = c.tolls[i] + float64(short*d.load[a.Link])
		}
		c.project(c.slope)
		for i := range c.slope {
			c.slope[i] = (c.slope[i] - c.tolls[i]) / short
			norm += float64(c.slope[i] * c.slope[i])
		}
		norm += float64(d.surplus(c) * d.surplus(c) / float64(len(c.arcs)))
	}
	excess := func(link int) float64 {
		if over := d.load[link] - d.Capacity(link); over > 0 || d.toll[link] > 0 {
			return over
		}
		return 0
	}
	for link := 0; d.limited && link < len(d.toll); link++ {
		norm += float64(excess(link) * excess(link))
	}
	if norm < float64(d.meanDemand*d.meanDemand*1e-9) {
		return false
	}
	for k, c := range d.cones {
		d.cones[k].fee = max(0, c.fee+gain/norm*d.surplus(c)/float64(len(c.arcs)))
		for i, s := range c.slope {
			c.tolls[i] += float64(gain / norm * s)
		}
		c.project(c.tolls)
	}
	for link := 0; d.limited && link < len(d.toll); link++ {
		d.toll[link] = max(0, d.toll[link]+float64(gain/norm*excess(link)))
	}
	return true
}

// surplus is the slope of a gateway's fee: its load beyond the most.
func (d *dual) surplus(c cone) float64 {
	over := -c.most
	for _, a := range c.arcs {
		over += d.load[a.Link]
	}
	if over > 0 || c.fee > 0 {
		return over
	}
	return 0
}

// project moves x to the nearest point of the polar cone.
func (c cone) project(x []float64) {
	var mean, spread float64
	for _, v := range x {
		mean += v / float64(len(x))
	}
	for _, v := range x {
		spread += float64((v - mean) * (v - mean))
	}
	// Along measures x down the diagonal, and across away from it.
	root := math.Sqrt(float64(len(x)))
	along, across := float64(-mean*root), math.Sqrt(spread)
	if along >= 0 && across*c.sin <= along*c.cos {
		return
	}
	side := max(0, float64(along*c.sin)+float64(across*c.cos))
	for i, v := range x {
		if x[i] = -side * c.sin / root; across > 0 {
			x[i] += float64((v - mean) / across * side * c.cos)
		}
	}
}
