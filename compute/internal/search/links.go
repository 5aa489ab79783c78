package search

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/topology"
)

// linkMargin is how much dearer than the best the link in force may be, and stay. Costs are noisy.
const linkMargin = 1.1

// Offer says how far a link would be from meeting a constraint as node v's link to its parent, and what it would cost.
type Offer func(v int, l *topology.Link) (excess, cost float64)

// CheapestLinks gives each node of t the cheapest of the parallel links to its parent.
func CheapestLinks(p *Problem, t *graph.Tree) {
	p.ChooseLinks(t, p.WeakLink, func(_ int, l *topology.Link) (_, cost float64) { return 0, l.Cost })
}

// ChooseLinks gives each node of t the link to its parent with the least excess, and then the least cost.
// One that costs more than weak is a last resort. The link in force stays while it is nearly as cheap,
// unless it is a radio and the best is a wire.
func (p *Problem) ChooseLinks(t *graph.Tree, weak float64, offer Offer) {
	for v, link := range t.Link {
		if link == graph.None || p.Bundles[p.Links[link].Source] == nil {
			continue
		}
		b := p.Bundles[p.Links[link].Source]
		var best *topology.Link
		leastExcess, leastCost, mayStay := math.Inf(1), math.Inf(1), false
		for _, l := range b.Usable(weak) {
			if excess, cost := offer(v, l); excess < leastExcess || excess == leastExcess && cost < leastCost {
				best, leastExcess, leastCost = l, excess, cost
			}
			mayStay = mayStay || l == b.InForce
		}
		if mayStay && (graph.Wired(b.InForce) || !graph.Wired(best)) {
			if excess, cost := offer(v, b.InForce); excess == leastExcess && cost <= leastCost*linkMargin {
				best = b.InForce
			}
		}
		t.Use(v, best)
	}
}
