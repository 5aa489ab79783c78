package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Prices are those of 802.11 with OFDM.
const (
	// basicMbit carries multicast, and is what rate control falls back to. usualMbit is assumed of a link with no figures.
	basicMbit, usualMbit = 6, 12
	// frameTime is the preamble, the gaps and the acknowledgement.
	frameTime = 100 * time.Microsecond
	// framing is the bytes of 802.11, IPv6 and UDP around a datagram.
	framing = 38 + ipOverhead
	// mostAttempts is how often a radio sends a frame that is not acknowledged.
	mostAttempts = 7
	// troubledAttempts are the least expected while frames collide.
	troubledAttempts = 3
)

func attemptTime(size int, mbit float64) time.Duration {
	return frameTime + time.Duration(float64(size+framing)*8/mbit*float64(time.Microsecond))
}

// price is the airtime that a datagram is expected to take: attempts times duration.
func (l *Link) price(size int) time.Duration {
	if l.swallows() || size > wire.MaxDatagram && l.paddedAt != 0 && l.clock.Now-l.paddedAt < HelloInterval {
		return mostAttempts * attemptTime(size, basicMbit) // a full frame so soon after another means that one was lost
	}
	attempts := min(l.ETX(), mostAttempts)
	if l.Medium.Troubled() {
		attempts = max(attempts, troubledAttempts)
	}
	return time.Duration(attempts * float64(attemptTime(size, l.bitRate())))
}

func (l *Link) bitRate() float64 {
	switch {
	case l.Capacity() > 0:
		return max(l.Capacity()/efficiency, 1)
	case l.Sound():
		return usualMbit
	}
	return basicMbit
}

// capped keeps a faint link, on which each datagram costs many, from starving the router's sound ones.
func (l *Link) capped(worth Worth) Worth {
	if worth > Doubt && l.Medium.sound > 0 && l.Known() && !l.Sound() {
		return worth - 1
	}
	return worth
}

// Affords reports whether the budget has room for a datagram on this link.
func (l *Link) Affords(worth Worth) bool { return l.Medium.Affords(l.capped(worth)) }

// Spend reports whether so many bytes may be sent to the neighbour, and if so charges for them.
func (l *Link) Spend(size int, worth Worth) bool {
	spent := l.Medium.spend(l.price(size), l.capped(worth))
	if spent && size > wire.MaxDatagram {
		l.paddedAt = l.clock.Now
	}
	return spent
}

// swallows reports whether probes have gone unanswered, so that the radio is probably giving up on each frame.
func (l *Link) swallows() bool {
	return l.sounding.sent > 0 || l.Overdue() && l.addressedAt < l.check.startAt || l.challenges.sent > 1 && l.addressedAt < l.challenges.firstAt
}
