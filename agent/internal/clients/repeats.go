package clients

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// A host's first tries at an address are always flooded, and one in each repeatGap after those.
// The others share an allowance, which only a router with many hosts that keep asking in vain uses up.
const (
	freeTries  = 3
	repeatGap  = 8 * time.Second
	spareGap   = 500 * time.Millisecond
	spareBurst = 300
	// repeatMemory is how long after its last a request counts as a repeat.
	repeatMemory = 20 * time.Second
)

// repeats remembers who has lately asked for what. A request may displace another, which then counts as new.
type repeats struct {
	slots   [1024]repeat
	spareAt clock.Instant
}

type repeat struct {
	askedAt, floodedAt second
	digest             uint16
	count              uint8
}

// find counts a request.
func (all *repeats) find(now clock.Instant, asker MAC, what key) *repeat {
	digest := wire.Mix(wire.Mix(number(asker)) + uint64(what))
	r := &all.slots[digest>>16%uint64(len(all.slots))]
	if r.digest != uint16(digest) || r.askedAt.age(now) > repeatMemory {
		*r = repeat{digest: uint16(digest)}
	}
	r.askedAt, r.count = secondOf(now), min(r.count, freeTries)+1
	return r
}

// spares reports whether the air is to be spared a request that only a flood could serve.
func (all *repeats) spares(now clock.Instant, asker MAC, what key) bool {
	r := all.find(now, asker, what)
	if r.count > freeTries && r.floodedAt.age(now) < repeatGap {
		if all.spareAt > now+spareBurst*spareGap {
			return true
		}
		all.spareAt = max(all.spareAt, now) + spareGap
	}
	r.floodedAt = secondOf(now)
	return false
}
