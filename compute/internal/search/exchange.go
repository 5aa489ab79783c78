package search

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// Exchange improves start for any value function, by late-acceptance hill
// climbing over exchanges of one link. It stops on reaching bound.
func Exchange(ctx context.Context, p *Problem, start []int, bound float64, value func(parent []int) float64) []int {
	if len(p.Links) < p.N() && len(p.Roots) < 2 {
		return start // the part is a tree already
	}
	root := p.Root()
	return Parallel(ctx, p, func(w *Worker) Candidate {
		score := func(parent []int) float64 {
			if !p.Forest && root != graph.None {
				graph.Reroot(parent, root)
			}
			return value(parent)
		}
		parent, trial := slices.Clone(start), make([]int, p.N())
		current := score(parent)
		best := Candidate{Parent: slices.Clone(parent), Value: current, Tie: float64(p.Moves(parent))}
		// A short memory suits a large part, which gets few passes.
		memory := graph.Filled(1+20000/(p.N()+100), current)
		for step, idle := 0, 0; Below(bound, best.Value) && w.Next(); step++ {
			copy(trial, parent)
			if !exchangeLink(p, w, trial) {
				continue
			}
			past := &memory[step%len(memory)]
			idle++
			// A long stall is ended by taking whatever comes.
			stalled := idle > 20*len(p.Links)
			if v := score(trial); v <= current || v <= *past || stalled {
				if v != current {
					idle = 0
				}
				parent, trial, current = trial, parent, v
			}
			if *past = current; stalled {
				memory = graph.Filled(len(memory), current)
			}
			if c := (Candidate{Parent: parent, Value: current, Tie: float64(p.Moves(parent))}); c.Beats(best) {
				best, best.Parent = c, slices.Clone(parent)
				p.Report(current, max(bound, 0))
			}
		}
		best.Proven = !Below(bound, best.Value)
		return best
	}).Parent
}

// Moves counts the nodes whose surviving previous parent is not the one given.
func (p *Problem) Moves(parent []int) (count int) {
	for v, u := range p.Previous {
		if u != graph.None && parent[v] != u {
			count++
		}
	}
	return count
}

// exchangeLink hangs a random node on a random neighbour, and cuts a link on
// its old way up. It reports false, with parent unchanged, where that cannot be.
func exchangeLink(p *Problem, w *Worker, parent []int) bool {
	v := w.IntN(p.N())
	u := p.Adj[v][w.IntN(len(p.Adj[v]))].To
	if parent[v] == graph.None || parent[v] == u || p.Nodes[u].Leaf {
		return false
	}
	top := v
	for !p.Nodes[v].Leaf && parent[parent[top]] != graph.None && w.IntN(2) == 0 {
		top = parent[top]
	}
	for x := u; x != graph.None; x = parent[x] {
		if x == top {
			return false
		}
	}
	parent[top] = graph.None
	graph.Reroot(parent, v)
	parent[v] = u
	return true
}
