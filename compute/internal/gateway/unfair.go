package gateway

import (
	"fmt"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// pocket is a connected piece of the mesh without its gateways. No path leaves one but by a gateway.
type pocket struct {
	demand float64
	// hubs numbers the gateways next to it.
	hubs []int
}

func (r *rules) pockets() (all []pocket) {
	pieces, number := graph.NewSets(r.N()), graph.Filled(r.N(), graph.None)
	for _, l := range r.Links {
		if r.base[l.A] != graph.None && r.base[l.B] != graph.None {
			pieces.Join(l.A, l.B)
		}
	}
	pocketOf := func(v int) *pocket {
		top := pieces.Find(v)
		if number[top] == graph.None {
			number[top], all = len(all), append(all, pocket{})
		}
		return &all[number[top]]
	}
	for v, n := range r.Nodes {
		if r.base[v] != graph.None {
			pocketOf(v).demand += n.Demand
		}
	}
	for i, g := range r.Roots {
		for _, a := range r.Adj[g] {
			if !r.usable(g, a) {
				continue
			}
			if p := pocketOf(a.To); len(p.hubs) == 0 || p.hubs[len(p.hubs)-1] != i {
				p.hubs = append(p.hubs, i)
			}
		}
	}
	return all
}

// crowded lists gateways that cannot all keep within those loads, as too much demand has no other way.
func (r *rules) crowded(pockets []pocket, loads []float64) (gateways []int) {
	source, sink := len(loads)+len(pockets), len(loads)+len(pockets)+1
	n := newNetwork(sink+1, r.meanDemand*1e-6)
	for i, load := range loads {
		n.add(i, sink, load*(1+1e-6))
	}
	for i, p := range pockets {
		n.add(source, len(loads)+i, p.demand)
		for _, hub := range p.hubs {
			n.add(len(loads)+i, hub, infinity)
		}
	}
	n.fill(source, sink)
	for i, g := range r.Roots {
		if n.level[i] != graph.None {
			gateways = append(gateways, g)
		}
	}
	return gateways
}

// proveUnfair marks the breaches of fairness at gateways that provably cannot all be fair.
func (r *rules) proveUnfair(breaches []search.Breach) {
	pockets := r.pockets()
	crowded := r.crowded(pockets, r.fairLoads(r.Fairness))
	if crowded == nil {
		return
	}
	// In thousandths, as the message has it: low may be within reach, and high is not.
	low, high := 0, int(math.Ceil(r.Fairness*1000))
	for high-low > 1 {
		if mid := (low + high) / 2; r.crowded(pockets, r.fairLoads(float64(mid)/1000)) == nil {
			low = mid
		} else {
			high = mid
		}
	}
	for i, b := range breaches {
		if slices.Contains(crowded, b.Nodes[0]) {
			breaches[i].Impossible = true
			breaches[i].Message += fmt.Sprintf("; every plan leaves some gateway under %.3f", float64(high)/1000)
		}
	}
}
