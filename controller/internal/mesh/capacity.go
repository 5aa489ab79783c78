package mesh

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

var unlimited = math.Inf(1)

// rating is the capacity that plans give a link, in Mbit/s. A radio's figure never rests, so
// the rating moves only when every reading for a while has been clearly to one side of it.
type rating struct {
	// value is zero until there is a figure, and unlimited if figures have ceased.
	value float64
	// pending is the nearest to value of the readings since the given time, or zero if the last was close to it.
	pending, last float64
	since         time.Time
	hasFallen     bool
}

// lowerKnown takes two ends' figures, of which zero is none.
func lowerKnown(a, b float64) float64 {
	return max(min(cmp.Or(a, unlimited), cmp.Or(b, unlimited)), leastCapacity)
}

func (r *rating) hear(reading float64, now time.Time) {
	r.last = reading
	switch below, above := reading*planner.Slack < r.value, reading > r.value*planner.Slack; {
	case r.value == 0:
		if reading != unlimited {
			r.value = reading
		}
	case !below && !above:
		r.pending = 0
	case r.pending == 0 || below != (r.pending < r.value):
		r.pending, r.since = reading, now
	case below:
		r.pending = max(r.pending, reading)
	default:
		r.pending = min(r.pending, reading)
	}
}

// lasting is what the link has carried for a hold-down, even if plans do not trust that yet.
func (r *rating) lasting(now time.Time, holdDown time.Duration) float64 {
	if r.pending != 0 && now.Sub(r.since) >= holdDown {
		return r.pending
	}
	return r.value
}

// settle takes up a change that has lasted. A link that has fallen before must prove itself for longer.
func (r *rating) settle(now time.Time, holdDown time.Duration) {
	if r.hasFallen && r.pending > r.value {
		holdDown *= flapMemory
	}
	if value := r.lasting(now, holdDown); value != r.value {
		r.value, r.pending, r.hasFallen = value, 0, r.hasFallen || value < r.value
		r.hear(r.last, now)
	}
}

// limit is the rating as a graph has it, with zero for none.
func (r *rating) limit() float64 {
	if r.value == unlimited {
		return 0
	}
	return r.value
}

// expectedUse turns a node's demand into Mbit/s.
func (m *Mesh) expectedUse(demand *float64) float64 {
	return valueOr(demand, 1) * m.settings.Forest.MbitPerRouter
}

// forestLink returns the link to the node's planned parent in the forest, or nil.
func (n *node) forestLink() *link { return n.links[n.share().Forest.Parent] }

// loadLinks works out what the plan in force asks of each link and each gateway.
func (m *Mesh) loadLinks() {
	m.eachLink(func(l *link) { l.load = 0 })
	m.gatewayLoads = map[wire.NodeID]float64{}
	for _, n := range m.all() {
		use := m.expectedUse(m.override(n).Demand)
		m.gatewayLoads[n.share().Forest.Root] += use
		// The count ends the walk even if stored shares form a loop.
		for hops := 0; n.forestLink() != nil && hops < len(m.nodes); hops++ {
			l := n.forestLink()
			l.load, n = l.load+use, l.other(n)
		}
	}
	delete(m.gatewayLoads, 0)
}

func (l *link) exceeds(capacity float64) bool {
	return l.usable && capacity > 0 && l.load > capacity*planner.Slack
}

// followCapacities first tries to relieve an overloaded link within its gateway's
// tree. Routers change gateway only if the overload outlasts a hold-down.
func (m *Mesh) followCapacities(now time.Time) {
	s, holdDown := &m.schedule, m.settings.HoldDown
	m.eachLink(func(l *link) {
		was := l.rating.value
		if was == 0 {
			return
		}
		if !l.usable {
			l.rating.pending = 0 // its absence proves nothing
		}
		if now.Sub(l.since) < linkYouth && l.rating.pending > was && !l.rating.hasFallen {
			l.rating.settle(now, 0) // its first figure was a guess
		}
		l.rating.settle(now, holdDown)
		l.overload.follow(l.exceeds(l.rating.value), now)
		switch {
		case l.rating.value < was && l.overload.is:
			l.overload.was = false
			s.wish(improve, now, m.record(now, api.EventLink, []*node{l.a, l.b}, "%s has slowed to %s Mbit/s", l.name(), mbit(l.rating.value)))
		case l.rating.value > was && m.couldFill(l, was):
			s.wish(rebalance, now, l.name()+" has become faster")
		case l.overload.is && s.search < rebalance && l.overload.overdue(now, holdDown):
			s.wish(rebalance, now, l.name()+" is overloaded")
		case !l.overload.is:
			l.overload.account()
		}
	})
}

// couldFill reports whether a capacity is so low that it may have shaped the plan.
func (m *Mesh) couldFill(l *link, capacity float64) bool {
	return capacity < max(m.gatewayLoads[l.a.share().Forest.Root], m.gatewayLoads[l.b.share().Forest.Root])
}

// addOverload reports the link to a node's parent, once the searches have had their chance to relieve it.
func (m *Mesh) addOverload(found *problemList, n *node, now time.Time) {
	l, holdDown := n.forestLink(), m.settings.HoldDown
	if l == nil || !l.overload.is || now.Sub(l.overload.since) < holdDown+lateAfter || !l.exceeds(l.rating.lasting(now, holdDown)) {
		return
	}
	found.add([]*node{n, l.other(n)}, "%s is overloaded: it carries %s Mbit/s, and the routers behind it are expected to use %s",
		l.name(), mbit(l.rating.value), mbit(l.load))
}

func mbit(x float64) string { return strconv.FormatFloat(math.Round(x*1000)/1000, 'f', -1, 64) }
