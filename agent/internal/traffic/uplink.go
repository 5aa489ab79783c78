package traffic

import (
	"cmp"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// An uplink has a queue if its round trip is longer than at rest by this much, and by half.
	queueDelay = 15 * time.Millisecond
	// It is full once it has had a queue for fullAfter readings on end, and until it has had none for as many.
	fullAfter = 4
	// leastEstimate, in Mbit/s, keeps a queue that others have made from passing for a capacity of nothing.
	leastEstimate = 0.25
	// The round trip at rest is the least of one or two restSpans, so that it can follow a longer path.
	restSpan = 30 * time.Minute
	// An estimate lapses if the uplink has not been full for estimateLife.
	estimateLife = 24 * time.Hour
)

// uplinkGauge estimates an uplink's capacity as what it carries while packets queue for it.
// It sends nothing of its own: the uplink's checks show the queue.
type uplinkGauge struct {
	rates window
	// latest is the least round trip since the last reading, and rest of this restSpan and the one before.
	latest time.Duration
	// took is what latest was at the last reading.
	took      time.Duration
	rest      [2]time.Duration
	restSince clock.Instant
	// queued and clear count the readings on end with and without a queue.
	queued, clear int

	// shared is what fair shares hold it to. The queue is then at the gateway, and no check shows it.
	shared wire.Traffic

	full     bool
	fullAt   clock.Instant
	estimate float64
}

func shorter(known, took time.Duration) time.Duration { return min(cmp.Or(known, took), took) }

func (u *uplinkGauge) hear(now clock.Instant, took time.Duration) {
	if now-u.restSince > restSpan {
		u.rest, u.restSince = [2]time.Duration{0, u.rest[0]}, now
	}
	u.latest, u.rest[0] = shorter(u.latest, took), shorter(u.rest[0], took)
}

func (u *uplinkGauge) atRest() time.Duration { return shorter(u.rest[1], u.rest[0]) }

func (u *uplinkGauge) tolerated() time.Duration { return max(queueDelay, u.atRest()/2) }

func fills(carried, held float64) bool { return held > 0 && carried >= 0.9*held }

func (u *uplinkGauge) add(now clock.Instant, rate volume) {
	u.rates.push(rate)
	switch {
	case fills(rate.in, u.shared.In) || fills(rate.out, u.shared.Out):
		u.queued, u.clear = u.queued+1, 0
	case rate.in+rate.out < leastEstimate || u.latest > 0 && u.latest < u.atRest()+u.tolerated():
		u.queued, u.clear = 0, u.clear+1
	case u.latest > 0: // a check that was lost says nothing
		u.queued, u.clear = u.queued+1, 0
	}
	u.took, u.latest = u.latest, 0

	recent := u.rates.sum(fullAfter)
	carried := (recent.in + recent.out) / fullAfter
	switch {
	case u.queued >= fullAfter:
		u.full, u.fullAt, u.estimate = true, now, carried
	case now-u.fullAt > estimateLife:
		u.estimate = 0
	case u.estimate > 0:
		u.full, u.estimate = u.full && u.clear < fullAfter, max(u.estimate, carried)
	}
}
