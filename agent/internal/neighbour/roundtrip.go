package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// delayMemory is for how long a delay says more than a later sample that is far shorter.
const delayMemory = 5 * time.Second

// roundTrip estimates delay as TCP does (RFC 6298). But a link is seldom probed, and a
// router that was busy a minute ago must not slow a repair, so it may start afresh.
type roundTrip struct {
	mean, deviation time.Duration
	sampledAt       clock.Instant
}

func (r *roundTrip) record(now clock.Instant, sample time.Duration) {
	if now-r.sampledAt > delayMemory && r.timeout() > 8*sample {
		r.mean, r.deviation = sample, sample/2
	}
	r.deviation += ((r.mean - sample).Abs() - r.deviation) / 4
	r.mean += (sample - r.mean) / 8
	r.sampledAt = now
}

func (r *roundTrip) timeout() time.Duration { return r.mean + 4*r.deviation }
