package sampler

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/traffic"
)

const (
	// heavyFlow is in frames a second.
	heavyFlow = 1000
	// restTime is short enough that a link which traffic has left still counts as in use for hardly any longer.
	restTime = 7 * quickGap
)

// outflow rests the drawing of outgoing frames while they flow heavily. The kernel copies each of them for a tap before
// the tap can refuse it, which is most of what sampling costs. During a rest, the last samples stand in for the flow.
// Incoming frames are always drawn, as it is their absence that shows a failure.
type outflow struct {
	// recent are the outgoing samples of the span that began at since. During a rest, they are of the span before it.
	recent []traffic.Sample
	span   time.Duration
	since  clock.Instant
	// restUntil is zero while frames are drawn.
	restUntil clock.Instant
}

func (o *outflow) resting() bool { return o.restUntil != 0 }

// pass takes the samples that were drawn, and adds the stand-ins that are due.
func (o *outflow) pass(now clock.Instant, samples []traffic.Sample) []traffic.Sample {
	elapsed := now - o.since
	if !o.resting() {
		for _, s := range samples {
			if s.Outgoing && len(o.recent) < slots {
				o.recent = append(o.recent, s)
			}
		}
	}
	if elapsed < quickGap/2 {
		return samples
	}
	if o.since = now; !o.resting() {
		frames := 0.0
		for _, s := range o.recent {
			frames += s.Frames
		}
		if frames >= heavyFlow*max(elapsed, quickGap).Seconds() {
			o.span, o.restUntil = elapsed, now+restTime
			return samples
		}
	} else {
		for _, s := range o.recent {
			s.Frames *= float64(min(elapsed, restTime)) / float64(o.span)
			samples = append(samples, s)
		}
	}
	if now >= o.restUntil {
		o.recent, o.restUntil = o.recent[:0], 0
	}
	return samples
}
