package gateway

import "github.com/copse-mesh/copse/compute/internal/search"

// seekBalance alternates between pushing the peak down and lessening the flow under it.
func (a *annealer) seekBalance() {
	// This many fruitless coolings end the search for less flow under a proven peak.
	const patience = 12
	sweeps, reach := 20, 1.0
	for round, idle := 0, 0; !a.proven() && !a.w.Expired() && idle < patience; round++ {
		before, push := a.record, round%3 < 2
		a.cool(schedule{
			moves: a.moves, sweeps: sweeps, stiff: a.record.overflow > a.tiny || push && !a.settled() && round%2 == 1,
			steer: func(progress float64) { a.aim(push && progress < 0.7, reach) },
		})
		if push && a.record.worst >= before.worst {
			reach /= 3
		}
		if idle++; !a.settled() || search.Below(a.record.flow, before.flow) || a.record.worst < before.worst {
			idle = 0
		}
		sweeps = min(sweeps*3/2, 1000)
	}
}

// aim sets each gateway's allowance: the record's peak or, to push, that
// share of the way from it to the bound.
func (a *annealer) aim(push bool, reach float64) {
	peak := a.record.worst
	push = push && search.Below(a.bound, peak)
	for i := range a.hubs {
		h := &a.hubs[i]
		if h.allowance = float64(peak * h.uplink); push {
			step := max(float64((peak-a.bound)*reach*h.uplink), a.meanDemand/100)
			h.allowance = max(h.allowance-step, float64(a.bound*h.uplink))
		}
		h.allowance = roundDown(h.allowance, a.grain)
		a.assess(h)
	}
}
