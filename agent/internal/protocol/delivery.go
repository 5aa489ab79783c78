package protocol

import (
	"math"
	"math/bits"
)

const (
	deliveryWindow = 64
	recentHellos   = 16
	// fewHellos keeps one lucky hello from looking like a perfect link.
	fewHellos = 3
)

// history records which of a neighbour's latest hellos arrived.
type history struct {
	arrived  uint64
	span     int
	sequence uint16
}

// record notes a hello. If the link had failed, a gap that its loss cannot
// explain was an outage, which says nothing about its quality.
func (h *history) record(sequence uint16, failed bool) {
	gap := int(sequence - h.sequence)
	outage := failed && math.Pow(1-h.delivery(), float64(gap-1)) < 1e-3
	if h.span == 0 || gap == 0 || gap > math.MaxInt16 || outage {
		gap = 1
	}
	h.arrived = h.arrived<<gap | 1
	h.span = min(h.span+gap, deliveryWindow)
	h.sequence = sequence
	// When the latest fare far worse than the rest, the link has changed, and the rest are out of date.
	for recent := recentHellos; recent <= 2*recentHellos; recent += recentHellos / 2 {
		latest, earlier := h.arrived&(1<<recent-1), h.span-recent
		lost, lostEarlier := recent-bits.OnesCount64(latest), earlier-bits.OnesCount64(h.arrived>>recent)
		if earlier > 0 && 3*lost > recent && 5*lostEarlier*recent < lost*earlier {
			h.arrived, h.span = latest, recent
		}
	}
}

// delivery is the share of hellos that arrive.
func (h *history) delivery() float64 {
	return float64(bits.OnesCount64(h.arrived)) / float64(max(h.span, fewHellos))
}

func (h *history) known() bool { return h.span > 2*fewHellos }
