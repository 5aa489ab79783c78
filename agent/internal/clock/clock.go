// Package clock is time as a pure state machine sees it: the caller says what time it is, and learns when to call again.
package clock

import (
	"math"
	"math/rand/v2"
	"time"
)

// Instant is the time since the agent started. The wall clock plays no part.
type Instant = time.Duration

// Never is later than any instant.
const Never Instant = math.MaxInt64

// Clock is shared by the parts of one state machine.
type Clock struct {
	// Wake is the earliest instant that any part waits for.
	Now, Wake Instant
	Random    *rand.Rand
}

// Due reports whether the time has come, and if not, arranges to wake for it.
func (c *Clock) Due(at Instant) bool {
	if at <= c.Now {
		return true
	}
	c.Wake = min(c.Wake, at)
	return false
}

// After arranges to wake when the delay has passed, and returns that instant.
func (c *Clock) After(delay time.Duration) Instant {
	c.Wake = min(c.Wake, c.Now+delay)
	return c.Now + delay
}

// Roughly spreads a period by a tenth each way, so that routers do not fall into step.
func (c *Clock) Roughly(period time.Duration) time.Duration {
	return period - period/10 + c.UpTo(period/5)
}

// UpTo is a random delay below the limit.
func (c *Clock) UpTo(limit time.Duration) time.Duration {
	return time.Duration(c.Random.Int64N(int64(max(limit, 1))))
}
