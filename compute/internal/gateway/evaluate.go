package gateway

import (
	"fmt"
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

func evaluateForest(p *search.Problem, t *graph.Tree) search.Score {
	s := search.Score{Breaches: append(capacityBreaches(p.Graph, t), fairnessBreaches(p, t)...)}
	for v, n := range p.Nodes {
		s.Value += float64(n.Demand * float64(t.Depth[v]))
	}
	return s
}

func fairnessBreaches(p *search.Problem, t *graph.Tree) (found []search.Breach) {
	load := t.Loads(p.Graph)
	for _, g := range p.Roots {
		if index := Fairness(p.Graph, p.WeakLink, t.Parent, load, g); shortfall(index, p.Fairness) > 0 {
			found = append(found, search.Breach{
				Constraint: "fairness", Nodes: []int{g},
				Message: fmt.Sprintf("fairness %g is not reached at gateway %q: the fairest plan found has %.3f",
					p.Fairness, p.Nodes[g].ID, math.Floor(index*1000)/1000),
			})
		}
	}
	return found
}

func evaluateBalance(p *search.Problem, t *graph.Tree) search.Score {
	s := search.Score{Value: peak(p, t.Loads(p.Graph)), Breaches: capacityBreaches(p.Graph, t)}
	_, best := shortestForest(p, graph.ByCost)
	for v, dist := range t.Distances() {
		if search.Below(best[v]+p.Detour, dist) {
			s.Breaches = append(s.Breaches, search.Breach{
				Constraint: "detour", Nodes: []int{v},
				Message: fmt.Sprintf("the path of node %q costs %.4g, more than %g over its best of %.4g", p.Nodes[v].ID, dist, p.Detour, best[v]),
			})
		}
	}
	return s
}

func peak(p *search.Problem, load []float64) (highest float64) {
	for _, g := range p.Roots {
		highest = max(highest, load[g]/p.Nodes[g].Uplink)
	}
	return highest
}

// chooseLinks takes the cheapest of parallel links that carries its load, or else the widest.
func chooseLinks(p *search.Problem, t *graph.Tree) {
	load := t.Loads(p.Graph)
	p.ChooseLinks(t, p.WeakLink, func(v int, l *topology.Link) (excess, cost float64) {
		if capacity := graph.Capacity(l); search.Below(capacity, load[v]) {
			excess = load[v] - capacity
		}
		return excess, l.Cost
	})
}

func capacityBreaches(g *graph.Graph, t *graph.Tree) (found []search.Breach) {
	for v, load := range t.Loads(g) {
		u := t.Parent[v]
		if u == graph.None {
			continue
		}
		if capacity := graph.Capacity(t.Used(g, v)); search.Below(capacity, load) {
			found = append(found, search.Breach{
				Constraint: "capacity", Nodes: []int{v},
				Message: fmt.Sprintf("the link from %q to %q carries %.6g, over its capacity of %g", g.Nodes[v].ID, g.Nodes[u].ID, load, capacity),
			})
		}
	}
	return found
}

// Fairness is Jain's index over a gateway's branches. Each neighbour counts as a branch,
// loaded or not, unless it is a gateway, another gateway's child, or across an idle weak link.
func Fairness(g *graph.Graph, weakLink float64, parent []int, load []float64, gateway int) float64 {
	var b branches
	for _, a := range g.Adj[gateway] {
		switch u := parent[a.To]; {
		case u == gateway:
			b.count, b.sum, b.squares = b.count+1, b.sum+load[a.To], b.squares+float64(load[a.To]*load[a.To])
		case u != graph.None && parent[u] != graph.None && a.Cost <= weakLink:
			b.count++
		}
	}
	return b.index(0)
}

// branches sums up the loads on a gateway's branches.
type branches struct{ count, sum, squares float64 }

// grown returns b with more on a branch that had that load.
func (b branches) grown(load, more float64) branches {
	return branches{b.count, b.sum + more, b.squares + float64(more*(more+load+load))}
}

// index is 1 where the branches carry no more than nothing.
func (b branches) index(nothing float64) float64 {
	if b.sum <= nothing || b.squares <= 0 {
		return 1
	}
	return b.sum * b.sum / (b.count * b.squares)
}

// shortfall is how far index is below wanted, rounding aside.
func shortfall(index, wanted float64) float64 {
	if index >= wanted-1e-10 {
		return 0
	}
	return wanted - index
}
