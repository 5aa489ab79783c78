// Package uplink decides which of a gateway's uplinks work, and which of them serves.
//
// It asks two things of each. Does anything at all come back? That is settled within seconds, by probes and by users'
// handshakes. And does enough come back? That takes longer, and is in quality.go.
package uplink

import "time"

const (
	// An uplink that failed must answer for this long, doubled for each failure since it was last steady.
	holdDown    = 3 * time.Second
	maxFailures = 6
	steady      = 5 * time.Minute
)

// health keeps a line that has failed waiting. Like all times in this package, its own are since the checker started.
type health struct {
	up       bool
	failures int
	// answering says that the line has worked without a break since changedAt. Otherwise it failed then.
	answering bool
	changedAt time.Duration
}

func (h *health) answer(now time.Duration) {
	if !h.answering {
		h.answering, h.changedAt = true, now
	}
	h.up = h.up || h.failures == 0 || now-h.changedAt >= holdDown<<(h.failures-1)
}

func (h *health) fail(now time.Duration) {
	if h.up {
		if now-h.changedAt > steady {
			h.failures = 0
		}
		h.failures = min(h.failures+1, maxFailures)
	}
	if h.answering {
		h.changedAt = now
	}
	h.up, h.answering = false, false
}
