package protocol

import "time"

const (
	// Beyond nearby, each hopTime of a link's round trip costs as much as a hop.
	nearby, hopTime  = 15 * time.Millisecond, 10 * time.Millisecond
	mostDistanceCost = 20
	// A round trip is remembered for one or two of these spans.
	distanceSpan = 5 * time.Minute
	// A link that seems far is probed at this spacing until there are enough samples to believe it.
	// It is then probed a few times more, ever more slowly, in case either router was only busy.
	distanceSamples, furtherSamples = 8, 7
	distanceSpacing                 = 100 * time.Millisecond
)

// distance is a link's least round trip. A queue comes and goes with the traffic, and would make routes swing.
type distance struct {
	least, before time.Duration
	spanEnd       Instant
	samples       int
}

func (d *distance) record(now Instant, roundTrip time.Duration) {
	if d.samples == 0 {
		d.least = roundTrip
	}
	if now >= d.spanEnd {
		d.before, d.least, d.spanEnd = d.least, roundTrip, now+distanceSpan
	}
	d.least, d.samples = min(d.least, roundTrip), min(d.samples+1, distanceSamples+furtherSamples)
}

func (d *distance) excess() time.Duration { return max(min(d.least, d.before)-nearby, 0) }

func (d *distance) doubtful() bool {
	return d.samples < distanceSamples+furtherSamples && d.excess() > 0
}

func (d *distance) spacing() time.Duration {
	return distanceSpacing << max(d.samples+1-distanceSamples, 0)
}

func (d *distance) cost() float64 {
	if d.samples < distanceSamples {
		return 0
	}
	return min(float64(d.excess())/float64(hopTime), mostDistanceCost)
}
