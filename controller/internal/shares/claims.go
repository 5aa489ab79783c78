package shares

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// leastCeiling, in Mbit/s, keeps TCP alive.
	leastCeiling = 0.04
	// No router takes more than mostAirtime times the air that another of its weight does.
	mostAirtime = 4
	// longestPath ends a walk even if reports form a loop.
	longestPath = 64
)

// claim is one router's on the limits.
type claim struct {
	router *model.Router
	wire.Traffic
	// weight allows for its path. rate is what it uses, both ways together.
	weight, rate float64
	// If it is hungry either way, it is taken to want all that it can get.
	down, up bool
	// drawing means that it passes some limit, and weighed that its weight is complete.
	drawing, weighed bool

	// level is infinite until a limit holds it. round is the last of the division in which one might.
	level    float64
	tightest *limit
	round    int
}

func (c *claim) hungry() bool { return c.down || c.up }

// draw is the airtime that a claim takes of a limit for each Mbit/s.
type draw struct {
	*claim
	airtime float64
}

// claims finds the routers with traffic whose paths pass a limit, and lists each with those limits.
func (s *Sharer) claims(limits []*limit, now time.Time) (claims []*claim) {
	if len(limits) == 0 {
		return nil
	}
	over := map[port][]*limit{}
	for _, l := range limits {
		l.draws = l.draws[:0]
		for _, p := range l.ports(now) {
			over[p] = append(over[p], l)
		}
	}
	for _, r := range s.mesh.Routers {
		u := s.users.Of(r)
		t, idle := u.traffic(r, now)
		if !r.Online || idle {
			continue
		}
		c := &claim{router: r, Traffic: t, rate: t.In + t.Out, level: math.Inf(1)}
		if c.trace(over); c.drawing {
			c.weight = s.mesh.Weight(r)
			c.down, c.up = u.hunger(t, r.Ceiling.Down, now)
			claims = append(claims, c)
		}
	}
	weigh(limits)
	return claims
}

// weigh allows for the airtime that each claim's path takes, under the limit that it shares with most others.
//
// Equal airtime gives the best geometric mean, but little to far routers, while equal rates let one bad link drag all down.
// So routers get equal airtime, except that those beyond the middle one get its rate, as far as mostAirtime allows.
func weigh(limits []*limit) {
	for _, l := range slices.SortedStableFunc(slices.Values(limits), func(a, b *limit) int { return len(b.draws) - len(a.draws) }) {
		if !slices.ContainsFunc(l.draws, func(d draw) bool { return !d.weighed }) {
			continue
		}
		sorted := slices.SortedFunc(slices.Values(l.draws), func(a, b draw) int { return cmp.Compare(a.airtime, b.airtime) })
		middle := (sorted[len(sorted)/2].airtime + sorted[(len(sorted)-1)/2].airtime) / 2
		for _, d := range l.draws {
			if !d.weighed {
				d.weight, d.weighed = d.weight*min(max(d.airtime/middle, 1), mostAirtime)/d.airtime, true
			}
		}
	}
}

// trace follows the router's path to its gateway, and draws on each limit that it passes.
func (c *claim) trace(over map[port][]*limit) {
	r := c.router
	for range longestPath {
		link := r.ActualLink(model.Forest)
		if link == nil {
			return
		}
		airtime := planner.Airtime(link.Cost, link.Capacity)
		for _, end := range [...]model.End{link.A, link.B} {
			for _, l := range over[portOf(end)] {
				l.charge(c, link, airtime)
			}
		}
		r = link.Other(r)
	}
}

func (c *claim) ceiling() model.Ceiling {
	if c.tightest == nil {
		return model.Ceiling{}
	}
	rate := c.weight * c.level
	if c.down && c.up {
		rate /= 2
	}
	rate = wire.ShortRate(max(rate, leastCeiling))
	return model.Ceiling{Down: rate, Up: rate, Near: c.tightest.child.ID, Reached: c.hungry()}
}
