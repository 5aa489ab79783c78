package bridges

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// anneal is the SA that Morgan and Grout outline. It only swaps nodes. Unserved
// nodes and extra components are penalised, never repaired, so the search can
// cross infeasible ground. Each time the set is feasible, it loses a bridge.
func anneal(ctx context.Context, p *search.Problem) search.Result {
	const hot, cold = 0.45, 0.12
	start, bound := add(p).Parent, quickBound(p)
	best := search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		s := newSwapper(p, bridgesOf(start))
		best, least := slices.Clone(s.bridge), costOf(p.Graph, s.bridge)
		steps := 200 * p.N()
		for cooling := w.Cool(steps, 1); search.Below(bound, least) && w.Next(); {
			if s.bare == 0 && s.pieces == 1 && search.Below(s.cost, least) {
				best, least = slices.Clone(s.bridge), costOf(p.Graph, s.bridge)
				p.Report(least, bound)
			}
			s.resize(w, least)
			if cooling.Progress() >= 1 {
				steps *= 2
				cooling = w.Cool(steps, 1)
			}
			s.swap(w, w.Tolerance(search.Temperature(hot, cold, cooling.Progress())), least)
		}
		c := candidate(p, shortTree(p, best))
		c.Proven = !search.Below(bound, c.Value)
		return c
	})
	return search.Result{Parent: best.Parent, Bound: bound}
}

// swapper is any set of bridges, connected or not.
type swapper struct {
	*search.Problem
	bridge  []bool
	members []int
	cost    float64
	// covered counts the bridges at or next to each node, and bare the nodes with none.
	covered      []int
	bare, pieces int

	seen  []int
	visit int
	stack []int
}

func newSwapper(p *search.Problem, bridge []bool) *swapper {
	s := &swapper{Problem: p, bridge: make([]bool, p.N()), covered: make([]int, p.N()), seen: make([]int, p.N()), bare: p.N(), pieces: 1}
	for v, on := range bridge {
		if on {
			s.members = append(s.members, v)
			s.flip(v)
		}
	}
	return s
}

// flip toggles v in everything but members and pieces.
func (s *swapper) flip(v int) {
	by := 1
	if s.bridge[v] = !s.bridge[v]; !s.bridge[v] {
		by = -1
	}
	s.cost += float64(float64(by) * s.Nodes[v].BridgeCost)
	cover := func(u int) {
		if s.covered[u] == 0 {
			s.bare--
		}
		if s.covered[u] += by; s.covered[u] == 0 {
			s.bare++
		}
	}
	cover(v)
	for _, a := range s.Adj[v] {
		cover(a.To)
	}
}

func (s *swapper) countPieces() (pieces int) {
	s.visit++
	for _, first := range s.members {
		if s.seen[first] == s.visit {
			continue
		}
		pieces++
		s.seen[first] = s.visit
		for s.stack = append(s.stack[:0], first); len(s.stack) > 0; {
			v := s.stack[len(s.stack)-1]
			s.stack = s.stack[:len(s.stack)-1]
			for _, a := range s.Adj[v] {
				if s.bridge[a.To] && s.seen[a.To] != s.visit {
					s.seen[a.To], s.stack = s.visit, append(s.stack, a.To)
				}
			}
		}
	}
	return pieces
}

// resize keeps the set as large as it can be while cheaper than limit. It grows only where costs differ.
func (s *swapper) resize(w *search.Worker, limit float64) {
	size := len(s.members)
	if v := w.IntN(s.N()); !s.bridge[v] && !s.Nodes[v].Leaf && search.Below(s.cost+s.Nodes[v].BridgeCost, limit) {
		s.members = append(s.members, v)
		s.flip(v)
	}
	for len(s.members) > 0 && !search.Below(s.cost, limit) {
		i := w.IntN(len(s.members))
		s.flip(s.members[i])
		s.members = slices.Delete(s.members, i, i+1)
	}
	if len(s.members) != size {
		s.pieces = s.countPieces()
	}
}

// swap tries a random node, most often a near one, in the place of a random bridge.
func (s *swapper) swap(w *search.Worker, tolerance, limit float64) {
	if len(s.members) == 0 {
		return
	}
	i := w.IntN(len(s.members))
	out, in := s.members[i], w.IntN(s.N())
	if w.IntN(4) > 0 {
		in = randomNeighbour(s.Graph, w, randomNeighbour(s.Graph, w, out))
	}
	if s.bridge[in] || s.Nodes[in].Leaf {
		return
	}
	allowed := float64(s.bare+s.pieces) + tolerance
	s.flip(out)
	s.flip(in)
	s.members[i] = in
	// Counting components is dear, and most swaps fail on bare nodes alone.
	if float64(s.bare+1) <= allowed && search.Below(s.cost, limit) {
		if pieces := s.countPieces(); float64(s.bare+pieces) <= allowed {
			s.pieces = pieces
			return
		}
	}
	s.flip(in)
	s.flip(out)
	s.members[i] = out
}

func randomNeighbour(g *graph.Graph, w *search.Worker, v int) int {
	return g.Adj[v][w.IntN(len(g.Adj[v]))].To
}
