package bridges

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// add is Morgan and Grout's ADD. The node with the most links is the first
// bridge; each next one is the spanned node with the most unspanned neighbours.
// Where bridges differ in cost, neighbours count per unit of cost.
func add(p *search.Problem) search.Result {
	a := newAdder(p)
	return search.Result{Parent: a.run([]alteration{{node: a.first(nil)}}, 1).parent}
}

// alteration makes a node the bridge at one step of ADD.
type alteration struct {
	step, node int
	// worth is what the node would span for its cost, as ADD ranks it.
	worth float64
}

// pass is one run of ADD.
type pass struct {
	parent, bridges []int
	cost            float64
	// passedOver is the restricted candidate list: the runners-up at each step after the last alteration.
	passedOver []alteration
}

type adder struct {
	*search.Problem
	cost []float64
}

func newAdder(p *search.Problem) adder {
	cost, _ := positiveCosts(p.Graph)
	a := adder{p, make([]float64, p.N())}
	for v, c := range cost {
		a.cost[v] = float64(c)
	}
	return a
}

// rank is least for the best bridge. Ties go to the lowest node.
func (a adder) rank(v, unspanned int) float64 {
	return -float64(unspanned) / a.cost[v] * float64(int64(1)<<44-int64(v))
}

// first returns the best first bridge that is not tabu, or None.
func (a adder) first(tabu []bool) int {
	best := graph.None
	for v, n := range a.Nodes {
		if n.Leaf || tabu != nil && tabu[v] {
			continue
		}
		if best == graph.None || a.rank(v, len(a.Adj[v])) < a.rank(best, len(a.Adj[best])) {
			best = v
		}
	}
	return best
}

// run imposes alterations, the first of them at step 0, and keeps that many candidates at each later step.
func (a adder) run(alterations []alteration, candidates int) pass {
	s := pass{parent: graph.Filled(a.N(), graph.None)}
	spanned, gain, left := make([]bool, a.N()), make([]int, a.N()), a.N()
	for v, arcs := range a.Adj {
		gain[v] = len(arcs)
	}
	var queue graph.Heap
	span := func(v, from int) {
		spanned[v], s.parent[v] = true, from
		left--
		for _, arc := range a.Adj[v] {
			gain[arc.To]--
		}
		if !a.Nodes[v].Leaf {
			queue.Push(v, a.rank(v, gain[v]))
		}
	}
	span(alterations[0].node, graph.None)
	var top []int
	for step := 0; left > 0; step++ {
		var bridge int
		if len(alterations) > 0 && alterations[0].step == step {
			bridge, alterations = alterations[0].node, alterations[1:]
		} else {
			top = a.best(&queue, gain, top[:0], candidates)
			bridge = top[0]
			for _, v := range top[1:] {
				queue.Push(v, a.rank(v, gain[v]))
				if len(alterations) == 0 {
					s.passedOver = append(s.passedOver, alteration{step, v, float64(gain[v]) / a.cost[v]})
				}
			}
		}
		s.bridges, s.cost = append(s.bridges, bridge), s.cost+a.Nodes[bridge].BridgeCost
		for _, arc := range a.Adj[bridge] {
			if !spanned[arc.To] {
				span(arc.To, bridge)
			}
		}
	}
	return s
}

// best takes the leading candidates off the queue, whose keys may be stale but never too high.
func (a adder) best(queue *graph.Heap, gain, top []int, count int) []int {
	for len(top) < count && len(*queue) > 0 {
		switch v, key := queue.Pop(); {
		case gain[v] == 0:
		case key < a.rank(v, gain[v]):
			queue.Push(v, a.rank(v, gain[v]))
		default:
			top = append(top, v)
		}
	}
	return top
}
