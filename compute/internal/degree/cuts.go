package degree

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/milp"
)

// A set is starved if its arcs in sum to less than fed. An arc with less than trickle carries nothing.
const fed, trickle = 0.999, 1e-6

// starved finds sets of nodes that a solution, which may be fractional, does not
// fully join to the root: those behind a cut that lets less than one unit through.
// It takes both the narrowest and the widest, which saves many rounds.
func (p *program) starved(values []float64) (sets [][]int) {
	covered := make([]bool, p.N())
	covered[p.root] = true
	// room[l][i] is what link l can still carry towards end i.
	room := make([][2]float64, len(p.Links))
	support := make([][]graph.Arc, p.N())
	for v, arcs := range p.Adj {
		for _, a := range arcs {
			if vars := p.vars[a.Link]; vars != nil && values[vars.chosen] > trickle {
				support[v] = append(support[v], a)
			}
		}
	}
	for sink := range p.Nodes {
		if covered[sink] {
			continue
		}
		for v, arcs := range support {
			for _, a := range arcs {
				room[a.Link][p.end(a.Link, v)] = values[p.vars[a.Link].arc[p.end(a.Link, v)]]
			}
		}
		if set := p.feed(sink, support, room); set != nil {
			for _, v := range set {
				covered[v] = true
			}
			sets = append(sets, set)
			wide := p.beyond(sink, support, room)
			if len(wide) > len(set) && !slices.ContainsFunc(sets, func(s []int) bool { return slices.Equal(s, wide) }) {
				sets = append(sets, wide)
			}
		}
	}
	return sets
}

// feed sends flow from the root to sink along augmenting paths. If too little
// arrives, it returns the nodes on the sink's side of the bottleneck.
func (p *program) feed(sink int, support [][]graph.Arc, room [][2]float64) (behind []int) {
	for flow := 0.0; flow < fed; {
		// The search runs backwards: onward[v] is v's next step towards the sink.
		onward := graph.Filled(p.N(), graph.Arc{To: none})
		onward[sink].To, behind = sink, append(behind[:0], sink)
		for i := 0; i < len(behind) && onward[p.root].To == none; i++ {
			v := behind[i]
			for _, a := range support[v] {
				if onward[a.To].To == none && room[a.Link][p.end(a.Link, v)] > trickle {
					onward[a.To], behind = graph.Arc{To: v, Link: a.Link}, append(behind, a.To)
				}
			}
		}
		if onward[p.root].To == none {
			return behind
		}
		amount := 1.0
		for v := p.root; v != sink; v = onward[v].To {
			amount = min(amount, room[onward[v].Link][1-p.end(onward[v].Link, v)])
		}
		for v := p.root; v != sink; v = onward[v].To {
			l := onward[v].Link
			room[l][1-p.end(l, v)] -= amount
			room[l][p.end(l, v)] += amount
		}
		flow += amount
	}
	return nil
}

// beyond returns the widest starved set about sink, once feed has failed: the
// nodes joined to it that no more flow can reach.
func (p *program) beyond(sink int, support [][]graph.Arc, room [][2]float64) []int {
	seen := make([]bool, p.N())
	spread := func(from int, open func(graph.Arc) bool) []int {
		found := []int{from}
		seen[from] = true
		for i := 0; i < len(found); i++ {
			for _, a := range support[found[i]] {
				if !seen[a.To] && open(a) {
					seen[a.To], found = true, append(found, a.To)
				}
			}
		}
		return found
	}
	spread(p.root, func(a graph.Arc) bool { return room[a.Link][p.end(a.Link, a.To)] > trickle })
	return slices.Sorted(slices.Values(spread(sink, func(graph.Arc) bool { return true })))
}

// addCut requires an arc into a set that lacks the root. As each of its nodes
// has one parent, that is the same as fewer links within it than nodes, and
// the shorter of the two rows is written.
func (p *program) addCut(set []int) {
	var entering, within []milp.Term
	slices.Sort(set)
	for _, v := range set {
		for _, a := range p.Adj[v] {
			_, inside := slices.BinarySearch(set, a.To)
			switch vars := p.vars[a.Link]; {
			case vars == nil:
			case !inside:
				entering = append(entering, minus(vars.arc[p.end(a.Link, v)]))
			case v < a.To:
				within = append(within, plus(vars.chosen))
			}
		}
	}
	p.cuts++
	if name := fmt.Sprint("cut_", p.cuts); len(within) < len(entering) {
		p.Require(name, within, milp.AtMost, float64(len(set)-1))
	} else {
		p.Require(name, entering, milp.AtMost, -1)
	}
}
