package bridges

import (
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	nobody int32 = -1
	// tenure is the least number of steps before a node may undo its move.
	tenure = 2
	// One recruit in wanderOneIn is random, which closes cycles that covering alone never would.
	wanderOneIn = 64
)

// improve searches from a complete cover for a cheaper one. It keeps the set
// connected and just too cheap, swaps one member at a time, and weighs the nodes
// that stay bare. It returns the last of the cheapest complete covers that it
// met, after patience steps without a gain or on reaching the cost enough.
func (c *cover) improve(w *search.Worker, patience int, enough int64) (best []int32, cost int64) {
	best, cost = append(best, c.members...), c.cost
	for step, idle := int32(1), 0; idle < patience && step < 1<<30 && w.Next(); step, idle = step+1, idle+1 {
		for {
			if len(c.bare) == 0 && c.cost <= cost {
				if c.cost < cost {
					idle = 0
				}
				if best, cost = append(best[:0], c.members...), c.cost; cost <= enough {
					return best, cost
				}
			}
			if c.cost < cost {
				break
			}
			v := c.idlest(step)
			if v == nobody {
				break
			}
			c.leave(v)
			c.nodes[v].changed, c.nodes[v].tabuUntil = step, step+tenure
		}
		c.stress()
		v := c.recruit(w, step)
		if v == nobody {
			break
		}
		c.join(v)
		c.nodes[v].changed, c.nodes[v].tabuUntil = step, step+tenure+w.Int32N(2)
	}
	return best, cost
}

// idlest returns the member that can best be spared, preferring those that are not tabu.
func (c *cover) idlest(step int32) int32 {
	if len(c.members) < 2 {
		return nobody
	}
	c.findCuts()
	best, least, bestTabu := nobody, 0.0, false
	for _, v := range c.members {
		n := &c.nodes[v]
		if n.cut || n.fixed {
			continue
		}
		loss, tabu := float64(n.score)*n.thrift, n.tabuUntil > step
		if best == nobody || bestTabu && !tabu || bestTabu == tabu && (loss < least || loss == least && n.changed < c.nodes[best].changed) {
			best, least, bestTabu = v, loss, tabu
		}
	}
	return best
}

// recruit returns the neighbour of the set that covers a random bare node, and most weight for its cost.
func (c *cover) recruit(w *search.Worker, step int32) int32 {
	best, most := nobody, 0.0
	if len(c.bare) > 0 && w.IntN(wanderOneIn) > 0 {
		for _, v := range c.near[c.bare[w.IntN(len(c.bare))]] {
			n := &c.nodes[v]
			if n.count == 0 || n.banned || !n.fresh || n.tabuUntil > step {
				continue
			}
			if gain := float64(n.score) * n.thrift; gain > most || gain == most && n.changed < c.nodes[best].changed {
				best, most = v, gain
			}
		}
	}
	for i, start := 0, w.IntN(len(c.nodes)); best == nobody && i < len(c.nodes); i++ {
		v := (start + i) % len(c.nodes)
		if n := &c.nodes[v]; n.count > 0 && !n.member && !n.banned {
			best = int32(v)
		}
	}
	return best
}
