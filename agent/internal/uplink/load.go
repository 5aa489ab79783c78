package uplink

import (
	"time"

	"github.com/copse-mesh/copse/driver"
)

const (
	// loadSpan is the least time over which a rate is taken.
	loadSpan = 400 * time.Millisecond
	// usedRate, in bytes a second, is far more than probes and retries come to.
	usedRate = 30_000
	// heavyRate, in packets a second, can overrun a policer or a short queue, and neither shows as delay.
	heavyRate = 1000
	// An answer has queued if it took longer than at rest by queueDelay, and by half. The queue stands once all have for standingTime.
	queueDelay, standingTime = 15 * time.Millisecond, 400 * time.Millisecond
)

// load tells a line that is full from one that is poor. Both lose packets.
type load struct {
	last   driver.Counters
	readAt time.Duration
	// in and out are bytes a second.
	in, out, packets float64
	// These are when an answer last came with a queue's delay, and without.
	queuedAt, clearAt time.Duration
	fullAt            time.Duration
}

func (l *load) read(now time.Duration, c driver.Counters) {
	if now-l.readAt < loadSpan && l.readAt != 0 {
		return
	}
	if span := (now - l.readAt).Seconds(); l.readAt != 0 && c.Received >= l.last.Received && c.Sent >= l.last.Sent { // else a count has wrapped
		l.in, l.out, l.packets = float64(c.Received-l.last.Received)/span, float64(c.Sent-l.last.Sent)/span, float64(c.Packets-l.last.Packets)/span
	}
	if l.last, l.readAt = c, now; l.heavy() || l.used() && l.queuedAt-l.clearAt >= standingTime {
		l.fullAt = now
	}
}

// hear takes a round trip to a target, and keeps the one that it has at rest.
func (l *load) hear(now, took time.Duration, atRest *time.Duration) {
	if *atRest == 0 || took < *atRest {
		*atRest = took
	} else if !l.used() {
		*atRest += (took - *atRest) / 16 // the path may have grown
	}
	if took > *atRest+max(queueDelay, *atRest/2) {
		l.queuedAt = now
	} else {
		l.clearAt = now
	}
}

func (l *load) used() bool      { return l.in+l.out >= usedRate }
func (l *load) receiving() bool { return l.in >= usedRate }
func (l *load) heavy() bool     { return l.packets >= heavyRate }

func (l *load) fullSince(then time.Duration) bool { return l.fullAt != 0 && l.fullAt >= then }
