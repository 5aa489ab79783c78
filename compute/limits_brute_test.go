package compute_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// limitCase is a small connected mesh and a limit, with an oracle that shares no code with the planner.
type limitCase struct {
	mesh *topology.Graph
	opts compute.Options
	ends [][2]int
	// roots holds the gateways of a forest, or the root that was asked for.
	roots  []int
	forest bool
}

func newLimitCase(seed uint64, objective string) limitCase {
	rng := rand.New(rand.NewPCG(seed, 7))
	c := limitCase{mesh: &topology.Graph{}, opts: compute.Options{Objective: objective, Seed: seed}}
	n, density, whole := 3+rng.IntN(6), rng.Float64(), rng.IntN(3) > 0
	price := func() float64 {
		if whole {
			return float64(rng.IntN(9))
		}
		return rng.Float64() * 1e-3
	}
	withSystems := objective == "degree" && rng.IntN(2) == 0
	for v := range n {
		c.mesh.Nodes = append(c.mesh.Nodes, topology.Node{ID: meshgen.ID(v)})
		anchor := rng.IntN(max(v, 1))
		for u := range v {
			if u != anchor && (rng.Float64() > density || len(c.ends) > 12) {
				continue
			}
			l := topology.Link{Source: meshgen.ID(u), Target: meshgen.ID(v), Cost: price()}
			for s := rng.IntN(4); withSystems && s > 0; s-- {
				l.Systems = append(l.Systems, topology.System{Name: fmt.Sprint("s", s), Cost: price() * float64(s), MaxDegree: s + rng.IntN(3)})
			}
			c.mesh.Links, c.ends = append(c.mesh.Links, l), append(c.ends, [2]int{u, v})
		}
	}
	switch objective {
	case "diameter":
		c.opts.MaxDiameter = 1 + rng.IntN(5)
	case "degree":
		c.opts.MaxDegree = []int{0, 1, 2, 2, 2, 3, 3}[rng.IntN(7)]
	case "hops":
		c.opts.MaxHops, c.forest = 1+rng.IntN(3), rng.IntN(3) == 0
		if c.forest {
			c.roots = rng.Perm(n)[:1+rng.IntN(2)]
			for _, r := range c.roots {
				c.mesh.Nodes[r].Gateway = true
			}
		} else if rng.IntN(2) == 0 {
			c.roots = []int{rng.IntN(n)}
			c.opts.Roots = []topology.NodeID{meshgen.ID(c.roots[0])}
		}
	}
	// Some routers may not relay, so long as the rest can do without them.
	for range rng.IntN(3) {
		if node := &c.mesh.Nodes[rng.IntN(n)]; !node.Gateway {
			node.NeverBridge = true
			_, least := c.bruteForce()
			node.NeverBridge = least < math.MaxInt
		}
	}
	return c
}

func (c limitCase) limit() int {
	if limit := c.opts.MaxDiameter + c.opts.MaxHops + c.opts.MaxDegree; limit > 0 {
		return limit
	}
	return math.MaxInt
}

// verdict is the oracle's view of a set of links.
type verdict struct {
	spans bool
	// size is the diameter, depth or highest degree. Cost is infinite where a link has no fit system.
	size int
	cost float64
}

func (c limitCase) judge(links []int) verdict {
	n := len(c.mesh.Nodes)
	next := make([][]int, n)
	for _, l := range links {
		a, b := c.ends[l][0], c.ends[l][1]
		next[a], next[b] = append(next[a], b), append(next[b], a)
	}
	farthest := func(from ...int) int {
		hops := slices.Repeat([]int{n}, n)
		for _, v := range from {
			hops[v] = 0
		}
		for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
			for _, u := range next[queue[0]] {
				if hops[u] == n {
					hops[u], queue = hops[queue[0]]+1, append(queue, u)
				}
			}
		}
		return slices.Max(hops)
	}
	var reach, degrees []int
	for v, node := range c.mesh.Nodes {
		if node.NeverBridge && len(next[v]) > 1 {
			return verdict{}
		}
		reach, degrees = append(reach, farthest(v)), append(degrees, len(next[v]))
	}
	v := verdict{size: slices.Min(reach)}
	if c.roots != nil {
		v.size = farthest(c.roots...)
	}
	v.spans = v.size < n
	switch c.opts.Objective {
	case "diameter":
		v.size = slices.Max(reach)
	case "degree":
		v.size = slices.Max(degrees)
	}
	for _, l := range links {
		cost := c.mesh.Links[l].Cost
		if systems := c.mesh.Links[l].Systems; systems != nil {
			cost = math.Inf(1)
			for _, s := range systems {
				if s.MaxDegree >= max(degrees[c.ends[l][0]], degrees[c.ends[l][1]]) {
					cost = min(cost, s.Cost)
				}
			}
		}
		v.cost += cost
	}
	return v
}

// bruteForce returns the least cost within the limit, and the least size of any tree.
func (c limitCase) bruteForce() (cheapest float64, smallest int) {
	want := len(c.mesh.Nodes) - 1
	if c.forest {
		want = len(c.mesh.Nodes) - len(c.roots)
	}
	cheapest, smallest = math.Inf(1), math.MaxInt
	var extend func(links []int, from int)
	extend = func(links []int, from int) {
		if len(links) < want {
			for l := from; l < len(c.ends); l++ {
				extend(append(links, l), l+1)
			}
		} else if v := c.judge(links); v.spans {
			if smallest = min(smallest, v.size); v.size <= c.limit() {
				cheapest = min(cheapest, v.cost)
			}
		}
	}
	extend(make([]int, 0, want), 0)
	return cheapest, smallest
}

func (c limitCase) linksOf(plan *compute.Plan) (links []int) {
	for i, l := range c.mesh.Links {
		if plan.Parents[l.Source] == l.Target || plan.Parents[l.Target] == l.Source {
			links = append(links, i)
		}
	}
	return links
}
