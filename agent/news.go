package agent

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A cost or capacity is reported again when it has changed by this factor, and no more often than this.
	driftFactor   = 1.25
	driftInterval = 30 * time.Second
	// By leapFactor, it is reported sooner.
	leapFactor, leapInterval = 2, 10 * time.Second
	// While a link is new its cost is still being learned, and may be reported more often.
	learningTime     = 4 * time.Second
	learningInterval = 500 * time.Millisecond
	// Until it has had a full window of hellos, it is also news that it has turned out perfect.
	provingTime = time.Minute
	// fadeWait spares the controller the news of a link that soon returns, and of the repair meanwhile.
	fadeWait = 3 * time.Second
	// detourWait does so for the places that routers take while the link is then on probation.
	detourWait = 10 * time.Second
)

// news decides which reports are worth their airtime. The zero value is ready.
type news struct {
	last              wire.Report
	sentAt, newLinkAt protocol.Instant
	pacer             traffic.Pacer
	// lostAt is when each link in the last report went, if it has.
	lostAt map[linkKey]protocol.Instant
	// movedAt is when the router's place came to be the only news; zero if it is not.
	movedAt protocol.Instant
	// plannedAt is when a plan last came, and astray means that the last report was not of the planned place.
	plannedAt protocol.Instant
	astray    bool
}

type linkKey struct {
	neighbour wire.NodeID
	iface     string
}

func keyOf(l wire.Link) linkKey { return linkKey{l.Neighbour, l.Interface} }

// take completes next, and reports whether it is to be sent, and when to ask again even if nothing changes.
func (n *news) take(now protocol.Instant, next *wire.Report, status protocol.Status) (due bool, wake protocol.Instant) {
	last, since := &n.last, now-n.sentAt
	wake = n.keepFading(now, next)
	if len(next.Links) > len(last.Links) {
		n.newLinkAt = now
	}
	if next.Tried != last.Tried {
		n.plannedAt = now
	}
	changed := differs(last, next)
	if !changed || !onlyMoved(last, next, status.Relay != 0) {
		n.movedAt = 0
	} else {
		n.movedAt = cmp.Or(n.movedAt, now)
		end := n.movedAt + detourWait
		if n.astray || n.movedAt < n.plannedAt+detourWait {
			end = n.movedAt + fadeWait
		}
		if now < end {
			changed, wake = false, min(wake, end)
		}
	}
	interval := driftInterval
	if now-n.newLinkAt < learningTime {
		interval = learningInterval
	}
	due = changed || since >= interval && (drifted(last, next, driftFactor) || n.sentAt-n.newLinkAt < provingTime && perfected(last, next)) ||
		since >= leapInterval && drifted(last, next, leapFactor) || n.pacer.Due(now, n.sentAt, last, next) ||
		since >= qualityInterval && qualityDrifted(last, next)
	if due {
		n.last, n.sentAt, n.movedAt, n.astray = *next, now, 0, !status.FollowsPlan
	}
	return due, wake
}

// keepFading adds the links that were lost less than fadeWait ago, and returns when the first is to be given up.
func (n *news) keepFading(now protocol.Instant, next *wire.Report) (wake protocol.Instant) {
	lostAt := map[linkKey]protocol.Instant{}
	wake = math.MaxInt64
	for _, l := range n.last.Links {
		key := keyOf(l)
		if n.last.Tried.Number == 0 || slices.ContainsFunc(next.Links, func(other wire.Link) bool { return keyOf(other) == key }) {
			continue
		}
		if lostAt[key] = cmp.Or(n.lostAt[key], now); now < lostAt[key]+fadeWait && len(next.Links) < wire.MaxLinks {
			next.Links, wake = append(next.Links, l), min(wake, lostAt[key]+fadeWait)
		}
	}
	n.lostAt = lostAt
	slices.SortStableFunc(next.Links, func(a, b wire.Link) int {
		return cmp.Or(cmp.Compare(a.Neighbour, b.Neighbour), cmp.Compare(a.Interface, b.Interface))
	})
	return wake
}

// differs reports news that the controller needs at once.
func differs(a, b *wire.Report) bool {
	sameLink := func(x, y wire.Link) bool {
		return x.Neighbour == y.Neighbour && x.Boot == y.Boot && x.Interface == y.Interface && x.Fault == y.Fault
	}
	return a.Role != b.Role || a.Backbone != b.Backbone || a.Forest != b.Forest || a.Tried != b.Tried || a.Applied != b.Applied || a.Holding != b.Holding ||
		uplinkUp(a) != uplinkUp(b) || stillConnected(a) != stillConnected(b) || !slices.EqualFunc(a.Links, b.Links, sameLink) ||
		!slices.Equal(a.Networks, b.Networks) || !slices.Equal(a.Interfaces, b.Interfaces) || !slices.Equal(a.Problems, b.Problems)
}

// onlyMoved reports whether all the news is of a place that no plan asked for. A part that is cut off elects
// its own root, and its reports would arrive only once they were false.
func onlyMoved(a, b *wire.Report, served bool) bool {
	rerooted := a.Backbone.Root != b.Backbone.Root && b.Backbone.Root != 0 && (served || b.Portal)
	if a.Backbone.Root == 0 || rerooted || a.Tried.Number == 0 {
		return false
	}
	moved := *a
	moved.Role, moved.Backbone, moved.Forest = b.Role, b.Backbone, b.Forest
	return !differs(&moved, b)
}

func uplinkUp(r *wire.Report) bool { return r.Uplink != nil && r.Uplink.Up }

// stillConnected is the size of a drained gateway's count of connections, in bits. It is negative if there is no count.
func stillConnected(r *wire.Report) int {
	if r.Uplink == nil || r.Uplink.Connections == nil {
		return -1
	}
	return bits.Len32(*r.Uplink.Connections)
}

// drifted compares reports that list the same links.
func drifted(a, b *wire.Report, factor float64) bool {
	far := func(x, y float64) bool { return max(x, y) > factor*min(x, y) }
	return !slices.EqualFunc(a.Links, b.Links, func(x, y wire.Link) bool { return !far(x.Cost, y.Cost) && !far(x.Capacity, y.Capacity) })
}

// perfected finds a link whose cost, learned early, would otherwise stay a little high for ever.
func perfected(a, b *wire.Report) bool {
	return !slices.EqualFunc(a.Links, b.Links, func(x, y wire.Link) bool { return y.Cost > 1 || x.Cost == 1 })
}
