package uplink

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/tree"
)

// Checker watches one uplink.
type Checker struct {
	Router policy.Router
	// Targets are pinged through the uplink, and one answer is enough. With
	// none, the uplink's own routers are.
	Targets []netip.Addr
	// Host delivers each new view of the router.
	Host <-chan policy.Host
	// Report is called with each change.
	Report func(Verdict)
	// RoundTrip is called with the time that each answer took.
	RoundTrip func(time.Duration)
}

// Run checks until the context ends.
func (c Checker) Run(ctx context.Context) {
	var (
		started = time.Now()
		answers = make(chan answer, questions)
		timer   = time.NewTimer(time.Hour)
		state   = line{Router: c.Router, targets: c.Targets}
		last    = Verdict{Grade: tree.GradeNone}
		pings   *pinger
	)
	defer timer.Stop()
	defer func() { pings.close() }()
	for {
		select {
		case <-ctx.Done():
			return
		case a := <-answers:
			state.hear(time.Since(started), a.question)
			if took, known := pings.since(a.sequence); known && a.question == state.judge(!state.routed(false)) {
				c.RoundTrip(took)
			}
		case host := <-c.Host:
			index, blocked := state.link.Index, state.obstacle() != ""
			newRanges := !slices.Equal(host.Ranges, state.Ranges)
			if newRanges {
				state.Ranges, c.Router.Ranges = host.Ranges, host.Ranges
			}
			if state.setHost(host); index != state.link.Index || blocked || newRanges {
				pings.close()
				pings = newPinger(state.link.Index, c.Router.InMesh, answers)
				timer.Reset(0)
			}
		case <-timer.C:
			pings.send(state.pings(time.Since(started)))
			timer.Reset(state.health.tick(time.Since(started)))
		}
		if verdict := state.verdict(time.Since(started)); verdict != last {
			last = verdict
			c.Report(verdict)
		}
	}
}
