package search

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// What it costs to disturb a running mesh, as a fraction of the plan's value.
const (
	// fewMoves nodes may move for any gain that pays for them; more must also clear the deadband.
	fewMoves = 3
	deadband = 0.03
	// moveAll is the price of giving every node a new parent.
	moveAll = 0.05
	// GatewayMove is how many changes of parent a change of gateway counts for:
	// behind NAT, it breaks every connection that the node's clients have.
	GatewayMove = 3
)

// Settle chooses between the mended plan in force and the plans that a search
// found, charging each for the nodes that it would move needlessly.
func (p *Problem) Settle(mended Candidate, found ...Candidate) Candidate {
	best, most := mended, 0.0
	for _, c := range found {
		var net float64
		switch price := p.disturbance(mended.Parent, c.Parent); {
		case c.Excess == 0 && mended.Excess > 0:
			return c
		case Below(c.Excess, mended.Excess) && mended.Excess-c.Excess > price:
			net = 1 + mended.Excess - c.Excess
		case !Below(mended.Excess, c.Excess) && !Below(mended.Value, c.Value):
			// A gain in the tie-break counts, but far less than one in the value.
			net = max(gain(mended.Value, c.Value)-price, (gain(mended.Tie, c.Tie)-price)/100)
		}
		if net > most+1e-12 {
			best, most = c, net
		}
	}
	return best
}

func gain(from, to float64) float64 {
	if !Below(to, from) {
		return 0
	}
	return (from - to) / math.Abs(from)
}

// disturbance prices what other changes for the nodes that mended leaves as they were.
func (p *Problem) disturbance(mended, other []int) float64 {
	if root := p.Root(); !p.Forest && root != graph.None {
		graph.Reroot(mended, root)
		graph.Reroot(other, root)
	}
	was, now := graph.Roots(mended), graph.Roots(other)
	moved, weight := 0, 0
	for v, u := range p.Previous {
		switch {
		case p.Forest && was[v] == p.PreviousRoot[v] && now[v] != was[v]:
			moved, weight = moved+1, weight+GatewayMove
		case mended[v] == u && other[v] != u:
			moved, weight = moved+1, weight+1
		}
	}
	price := moveAll * float64(weight) / float64(p.N())
	if moved > fewMoves {
		price += deadband
	}
	return price
}
