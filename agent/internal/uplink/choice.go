package uplink

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Verdict is the state of a router's uplinks, taken together.
type Verdict struct {
	Grade tree.Grade
	// Serving names the best of them. Reserve means that it stands in for one with a lower metric, and Lossy that it loses too much.
	Serving        string
	Reserve, Lossy bool
	// Lacking are the mesh's ranges that none can carry.
	Lacking wire.RangeSet
	// Failing4 and Failing6 mean that the router's own packets of that family would be lost.
	Failing4, Failing6 bool
	Diversions         []policy.Diversion
	Problems           []string
}

// Up reports whether the router is a gateway in good standing.
func (v Verdict) Up() bool { return v.Grade == tree.GradeGood }

// Works reports whether connections are better kept here than begun again elsewhere.
func (v Verdict) Works() bool { return v.Grade < tree.GradeFailing && !v.Lossy }

// candidate is a line, as it would serve one range or the router itself.
type candidate struct {
	index int
	grade tree.Grade
	route driver.HostRoute
}

// precedence is negative if the kernel prefers the first route.
func precedence(a, b driver.HostRoute) int {
	return cmp.Or(cmp.Compare(b.Destination.Bits(), a.Destination.Bits()), cmp.Compare(b.From.Bits(), a.From.Bits()), cmp.Compare(a.Metric, b.Metric))
}

// chooser finds the line for each purpose.
type chooser struct {
	lines     []*line
	standings []standing
	Verdict
	// wanted marks the lines that serve, or would if they worked.
	wanted []bool
}

func choose(now time.Duration, lines []*line) (Verdict, []bool) {
	c := chooser{lines: lines, wanted: make([]bool, len(lines)), Verdict: Verdict{Grade: tree.GradeNone, Failing4: true, Failing6: true}}
	serving := 0
	for i, l := range lines {
		s := l.stand(now)
		if c.standings = append(c.standings, s); s.grade < c.Grade {
			c.Grade, serving = s.grade, i
		}
		c.Failing4, c.Failing6 = c.Failing4 && s.failing4, c.Failing6 && s.failing6
	}
	v := lines[0].View
	var main *candidate
	for i, span := range v.Carried() {
		best, reserve := c.pick(policy.Diversion{From: span}, func(s standing) bool { return !s.lacking.Has(i) })
		if best == nil && c.Grade < tree.GradeFailing {
			c.Lacking |= 1 << i
		} else if best != nil && (main == nil || best.grade < main.grade || best.grade == main.grade && span.Addr().Is4() && main.route.Destination.Addr().Is6()) {
			main, serving, c.Reserve = best, best.index, reserve
		}
	}
	for _, ipv6 := range families {
		if lines[0].matters(ipv6) {
			c.pick(policy.Diversion{From: host.Everything(ipv6), Own: true}, func(s standing) bool { return s.lossy || ipv6 && !s.failing6 || !ipv6 && !s.failing4 })
		}
	}
	c.Serving, c.Lossy = lines[serving].name, c.standings[serving].lossy
	for i, s := range c.standings {
		c.wanted[i] = c.wanted[i] || c.Grade != tree.GradeGood
		// What one line lacks is no problem if another carries it.
		if s.problem != "" && (s.grade != tree.GradeGood || s.lacking&c.Lacking != 0) {
			if i != serving && c.Grade < tree.GradeFailing {
				s.problem += "; " + c.Serving + " serves"
			}
			c.Problems = append(c.Problems, s.problem)
		}
	}
	if v.UplinkBackup && c.Grade == tree.GradeGood {
		c.Grade = tree.GradeBackup
	}
	return c.Verdict, c.wanted
}

// pick returns the best line for some packets, or nil if none carries them. It diverts them if the kernel might take a worse one.
func (c *chooser) pick(packets policy.Diversion, carries func(standing) bool) (best *candidate, reserve bool) {
	candidates := c.candidates(packets.From, carries)
	for i := range candidates {
		next := &candidates[i]
		if next.grade < tree.GradeFailing && (best == nil || next.grade < best.grade) {
			best = next
		}
		if c.standings[next.index].grade != tree.GradeGood || next.grade == tree.GradeGood {
			c.wanted[next.index] = true
		}
		if next.grade == tree.GradeGood && (i+1 == len(candidates) || precedence(next.route, candidates[i+1].route) != 0) {
			break
		}
	}
	if best == nil {
		return nil, false
	}
	if slices.ContainsFunc(candidates, func(o candidate) bool { return o.grade > best.grade && precedence(o.route, best.route) <= 0 }) {
		packets.Uplink, packets.Via = c.lines[best.index].name, best.route.Via
		c.Diversions = append(c.Diversions, packets)
	}
	return best, precedence(candidates[0].route, best.route) < 0
}

// candidates come in the kernel's order.
func (c *chooser) candidates(from netip.Prefix, carries func(standing) bool) (found []candidate) {
	for i, l := range c.lines {
		routes := slices.DeleteFunc(slices.Clone(l.family(from.Addr().Is6()).routes), func(r driver.HostRoute) bool { return !serving(from)(r) })
		if len(routes) == 0 {
			continue
		}
		next := candidate{index: i, grade: c.standings[i].grade, route: slices.MinFunc(routes, precedence)}
		if s := c.standings[i]; s.unjudged {
			next.grade = tree.GradeGood // a restart of the agent must not move connections to the line that answers sooner
		} else if !carries(s) {
			next.grade = max(s.grade, tree.GradeFailing)
		}
		found = append(found, next)
		for j := len(found) - 1; j > 0 && precedence(next.route, found[j-1].route) < 0; j-- { // the library's sort would take more flash
			found[j], found[j-1] = found[j-1], next
		}
	}
	return found
}
