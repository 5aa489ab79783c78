package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

const (
	// Beyond nearby, each hopTime of a link's round trip costs as much as a hop.
	nearby, hopTime  = 15 * time.Millisecond, 10 * time.Millisecond
	mostDistanceCost = 20
	// A round trip is remembered for one or two of these spans.
	distanceSpan = 5 * time.Minute
	// A link is far once so many round trips have been close to its least. Until then, and for
	// a while in case either router was only busy, it is probed at gaps that double, up to farInterval.
	agreeingSamples = 5
	distanceSpacing = 50 * time.Millisecond
	farInterval     = 40 * time.Second
	// Among many neighbours, a slow answer more likely means a busy router.
	// More then counts as nearby, and spare links take turns, one in each rangingGap.
	nearbyInACrowd, rangingGap = 60 * time.Millisecond, 2 * time.Second
)

func (m *Medium) nearby() time.Duration {
	if m.heard > company {
		return nearbyInACrowd
	}
	return nearby
}

func (l *Link) oneOfMany() bool { return l.Medium.heard > company && !l.role.used() }

// RoundTripAtRest is that with no queue.
func (l *Link) RoundTripAtRest() time.Duration { return min(l.distance.least, l.distance.before) }

// distance is a link's least round trip. A queue's delay is not distance: it comes and goes with
// the traffic, and would make routes swing. It also differs from one sample to the next, which gives it away.
type distance struct {
	least, before, nearby time.Duration
	spanEnd               clock.Instant
	samples, agreeing     int
}

func (d *distance) record(now clock.Instant, roundTrip, nearby time.Duration, settled bool) {
	if d.samples == 0 || settled && now >= d.spanEnd {
		if d.before = d.least; d.samples == 0 {
			d.before = roundTrip
		}
		d.least, d.spanEnd = roundTrip, now+distanceSpan
	}
	switch was := min(d.least, d.before); {
	case 3*roundTrip < 2*was:
		d.agreeing = 1
	case settled && 2*roundTrip <= 3*was:
		d.agreeing++
	}
	d.least, d.nearby, d.samples = min(d.least, roundTrip), nearby, d.samples+1
}

func (d *distance) excess() time.Duration { return max(min(d.least, d.before)-d.nearby, 0) }

func (d *distance) spacing() time.Duration {
	return min(distanceSpacing<<min(d.samples, 16), farInterval)
}

// matters reports whether the round trip is worth measuring again soon.
func (d *distance) matters() bool { return d.undecided() || d.cost() > 0 }

func (d *distance) undecided() bool { return d.samples < agreeingSamples && d.excess() > 0 }

func (d *distance) cost() float64 {
	if d.agreeing < agreeingSamples {
		return 0
	}
	return d.seemingCost()
}

func (d *distance) seemingCost() float64 {
	return min(float64(d.excess())/float64(hopTime), mostDistanceCost)
}
