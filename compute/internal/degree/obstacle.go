package degree

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// obstacle is a proof that no tree meets the limits.
type obstacle struct {
	reason string
	// needs is zero, or a degree that some node has in every tree.
	needs int
}

// explain marks a breach as impossible to avoid, unless o is nil.
func (o *obstacle) explain(p *search.Problem, breach search.Breach) search.Breach {
	if o == nil {
		return breach
	}
	breach.Impossible = true
	breach.Message = fmt.Sprintf("%s is impossible: %s", limitName(p), o.reason)
	if limit := breach.WorkingLimit; limit > 0 && limit <= max(o.needs, p.MaxDegree+1) {
		breach.Message += fmt.Sprintf("; the smallest limit that works is %d", limit)
	} else {
		breach.Message += worked(limit)
	}
	return breach
}

// findObstacle looks, in linear time, for a node that no usable link reaches,
// or that alone joins more pieces of the mesh than it may have links.
func (d *design) findObstacle() *obstacle {
	if d.MaxDegree == 1 && d.N() > 2 {
		return &obstacle{reason: "in a tree of three nodes or more, some node has two links"}
	}
	if reached, _ := d.spanning(d.cheapest()); len(reached) < d.N()-1 {
		return d.outOfReach(reached)
	}
	block := d.blocks()
	var worst *obstacle
	// tolerance is, for each block at v, the most that any of its links there allows.
	tolerance := map[int]int{}
	for v, arcs := range d.Adj {
		if !slices.ContainsFunc(arcs, func(a graph.Arc) bool { return block[a.Link] != block[arcs[0].Link] }) {
			continue
		}
		clear(tolerance)
		for _, a := range arcs {
			if b := block[a.Link]; b != none {
				tolerance[b] = max(tolerance[b], d.offers[a.Link].top().degree)
			}
		}
		needs := len(tolerance)
		for _, allowed := range tolerance {
			if allowed < needs && (worst == nil || needs > worst.needs) {
				worst = &obstacle{fmt.Sprintf("node %q needs %d links, as it alone joins that many pieces of the mesh", d.Nodes[v].ID, needs), needs}
			}
		}
	}
	return worst
}

// outOfReach names a node on the smaller side of the gap that usable links leave.
func (d *design) outOfReach(reached []int) *obstacle {
	inside := make([]bool, d.N())
	inside[d.relay] = true
	for _, l := range reached {
		inside[d.Links[l].A], inside[d.Links[l].B] = true, true
	}
	gap := d.Links[slices.IndexFunc(d.Links, func(l graph.Link) bool {
		return inside[l.A] && !inside[l.B] && !d.Nodes[l.A].Leaf || inside[l.B] && !inside[l.A] && !d.Nodes[l.B].Leaf
	})]
	if inside[gap.A] != (2*len(reached) < d.N()-1) {
		gap.A, gap.B = gap.B, gap.A
	}
	return &obstacle{reason: fmt.Sprintf("node %q needs a link such as that to %q, for which no system will do", d.Nodes[gap.A].ID, d.Nodes[gap.B].ID)}
}

// blocks labels the usable links, two alike just when some cycle holds both
// (Hopcroft and Tarjan). Other links are labelled none.
func (d *design) blocks() []int {
	block, found := graph.Filled(len(d.Links), none), make([]int, d.N())
	var open []int
	var visit func(v, via, depth int) (low int)
	visit = func(v, via, depth int) (low int) {
		found[v], low = depth, depth
		for _, a := range d.Adj[v] {
			if a.Link == via || found[a.To] > depth || !d.usable(a.Link) {
				continue
			}
			mark, reach := len(open), found[a.To]
			if open = append(open, a.Link); reach == 0 {
				reach = visit(a.To, a.Link, depth+1)
			}
			if low = min(low, reach); reach >= depth {
				for _, l := range open[mark:] {
					block[l] = a.Link
				}
				open = open[:mark]
			}
		}
		return low
	}
	visit(d.relay, none, 1)
	return block
}

// refute looks for tolls on the nodes under which even the lightest tree pays
// more than the limits let all the nodes collect. The dearest are in the way.
func (d *design) refute(w *search.Worker) *obstacle {
	const rounds, margin, named = 500, 1e-6, 3
	free := *d
	free.offers = make([]offers, len(d.offers))
	for l, os := range d.offers {
		free.offers[l] = offers{{degree: os.top().degree}}
	}
	r := newShares(&free)
	tolls, slope, weights := make([]float64, d.N()), make([]float64, d.N()), make([]float64, len(d.Links))
	for round := 0; round < rounds && w.Next(); round++ {
		collected := r.weigh(tolls, weights)
		tree, paid := d.spanning(weights)
		if paid > collected*(1+margin) {
			order := make([]int, d.N())
			for v := range order {
				order[v] = v
			}
			slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(tolls[b], tolls[a]) })
			slices.Sort(order[:named])
			highest := slices.Max(tolls)
			var names []string
			for _, v := range order[:named] {
				if tolls[v] > highest/2 {
					names = append(names, fmt.Sprintf("%q", d.Nodes[v].ID))
				}
			}
			return &obstacle{reason: "too many links must meet at a few nodes, above all " + strings.Join(names, ", ")}
		}
		r.slope(tolls, tree, slope)
		for v, s := range slope {
			tolls[v] = max(0, tolls[v]+s)
		}
	}
	return nil
}
