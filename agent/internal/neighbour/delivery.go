package neighbour

import (
	"math"
	"math/bits"
)

const (
	deliveryWindow = 64
	recentHellos   = 16
	// knownAfter is how many hellos it takes to tell a good link from a lucky one.
	knownAfter = 7
	// mostBlamed is the factor by which a link's figures may worsen, with the channel taking the blame.
	mostBlamed = 4
	// unlikely is the chance below which a run of hellos, lost or heard, is not put down to luck.
	unlikely = 1e-3
)

// hellos measures the share of a neighbour's hellos that its link delivers. They are never retried, so under
// load they collide, and their loss follows the traffic and not the link. Those from settled times are therefore kept apart.
type hellos struct {
	raw, settled history
	sequence     uint16
	// count is of those that have arrived, up to a few windows' worth.
	count int
	// restarted means that the next hello starts a new sequence.
	restarted bool
	// mature means that the first hellos have been forgotten.
	mature bool
}

// record notes a hello, and returns how many were lost before it. If the link had failed,
// a gap that its loss cannot explain was an outage, which says nothing about its quality.
func (h *hellos) record(sequence uint16, failed, settled bool) (missed int) {
	missed = int(sequence-h.sequence) - 1
	outage := failed && h.known() && math.Pow(1-h.delivery(), float64(missed)) < unlikely
	if h.raw.span == 0 || h.restarted || missed < 0 || missed > math.MaxInt16 || outage {
		missed = 0
	}
	h.sequence, h.restarted, h.count = sequence, false, min(h.count+1, 4*deliveryWindow)
	h.raw.record(missed)
	// The first come while routers are starting, and all talk at once.
	if !h.mature && h.raw.span >= 2*quickHellos {
		h.mature = true
		h.settled.keep(h.settled.span - quickHellos)
		h.raw.keep(h.raw.span - quickHellos)
	}
	if settled {
		h.settled.record(missed)
		if h.settled.dropOutdated() {
			h.raw = h.settled
		}
	}
	return missed
}

func (h *hellos) delivery() float64 {
	raw := h.raw.delivery()
	if h.settled.span < knownAfter {
		return raw
	}
	return min(max(h.settled.delivery(), raw), mostBlamed*raw)
}

func (h *hellos) known() bool { return h.raw.span >= knownAfter }

// history has a bit for each of the latest hellos, which is set if it arrived.
type history struct {
	arrived uint64
	span    int
}

func (h *history) record(missed int) {
	h.arrived = h.arrived<<(missed+1) | 1
	h.span = min(h.span+missed+1, deliveryWindow)
}

func (h *history) keep(latest int) {
	h.span = max(latest, 0)
	h.arrived &= 1<<h.span - 1
}

// dropOutdated keeps only the latest hellos if they fare far worse or far better than the rest, for then the link has changed.
func (h *history) dropOutdated() (dropped bool) {
	if run := bits.TrailingZeros64(^h.arrived); run >= knownAfter && h.span-run >= knownAfter {
		earlier := history{h.arrived >> run, h.span - run}
		if math.Pow(max(earlier.delivery(), leastDelivery), float64(run)) < unlikely {
			h.keep(run)
			return true
		}
	}
	for recent := recentHellos; recent <= 2*recentHellos; recent += recentHellos / 2 {
		latest, earlier := h.arrived&(1<<recent-1), h.span-recent
		lost, lostEarlier := recent-bits.OnesCount64(latest), earlier-bits.OnesCount64(h.arrived>>recent)
		if earlier > 0 && 3*lost > recent && 5*lostEarlier*recent < lost*earlier {
			h.arrived, h.span, dropped = latest, recent, true
		}
	}
	return dropped
}

// delivery is 1 until a hello is known to be lost.
func (h *history) delivery() float64 {
	if h.span == 0 {
		return 1
	}
	return float64(bits.OnesCount64(h.arrived)) / float64(h.span)
}
