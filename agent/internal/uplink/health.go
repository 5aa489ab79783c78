// Package uplink decides whether a gateway's uplink works.
package uplink

import "time"

const (
	pingInterval = 500 * time.Millisecond
	// retryInterval applies while an answer is overdue.
	retryInterval = 200 * time.Millisecond
	// silenceLimit allows for a queue that is full, and still leaves time to repair within three seconds.
	silenceLimit = 2200 * time.Millisecond

	// An uplink that failed must answer for this long, doubled for each failure since it was last steady.
	holdDown    = 3 * time.Second
	maxFailures = 6
	steady      = 5 * time.Minute
)

// health is the pure part. Its times are since the checker started.
type health struct {
	up       bool
	failures int
	// answering says that answers have come without a long gap, since answeringAt.
	answering               bool
	answeringAt, answeredAt time.Duration
}

func (h *health) answer(now time.Duration) {
	if !h.answering {
		h.answering, h.answeringAt = true, now
	}
	h.answeredAt = now
	h.up = h.up || h.failures == 0 || now-h.answeringAt >= holdDown<<(h.failures-1)
}

// tick notices silence, and returns how long to wait after the next ping.
func (h *health) tick(now time.Duration) time.Duration {
	silence := now - h.answeredAt
	if silence >= silenceLimit {
		h.fail(now)
	}
	if h.up && silence > pingInterval+retryInterval {
		return min(retryInterval, silenceLimit-silence)
	}
	return pingInterval
}

func (h *health) fail(now time.Duration) {
	if h.up {
		if now-h.answeringAt > steady {
			h.failures = 0
		}
		h.failures = min(h.failures+1, maxFailures)
	}
	h.up, h.answering = false, false
}
