package uplink

import (
	"context"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
)

// Checker watches the uplink that the settings name, if they name one.
type Checker struct {
	// Host delivers each new view of the router.
	Host <-chan *host.View
	// Report is called with each change.
	Report func(Verdict)
	// RoundTrip is called with the time that each answer took.
	RoundTrip func(time.Duration)
}

// Run checks until the context ends.
func (c Checker) Run(ctx context.Context) {
	for view := (&host.View{Settings: &settings.Settings{}}); ctx.Err() == nil; {
		if len(view.Uplinks) > 0 {
			view = c.check(ctx, view)
			continue
		}
		c.Report(Verdict{Grade: tree.GradeNone})
		for len(view.Uplinks) == 0 {
			select {
			case <-ctx.Done():
				return
			case view = <-c.Host:
			}
		}
	}
}

// check follows one uplink with one set of targets, and returns the view that names others.
func (c Checker) check(ctx context.Context, first *host.View) *host.View {
	var (
		started = time.Now()
		answers = make(chan answer, questions)
		timer   = time.NewTimer(0)
		state   = line{name: first.Uplinks[0]}
		last    Verdict
	)
	state.setHost(first)
	pings := newPinger(state.link.Index, first.InMesh, answers)
	defer timer.Stop()
	defer func() { pings.close() }()
	for reported := false; ; reported = true {
		if verdict := state.verdict(time.Since(started)); verdict != last || !reported {
			last = verdict
			c.Report(verdict)
		}
		select {
		case <-ctx.Done():
			return first
		case a := <-answers:
			state.hear(time.Since(started), a.question)
			if took, known := pings.since(a.sequence); known && a.question == state.judge(!state.routed(false)) {
				c.RoundTrip(took)
			}
		case view := <-c.Host:
			if !slices.Equal(view.Uplinks, first.Uplinks) || !slices.Equal(view.UplinkChecks, first.UplinkChecks) {
				return view
			}
			index, afresh := state.link.Index, state.obstacle() != "" || view.Version != state.Version
			if state.setHost(view); afresh || index != state.link.Index {
				pings.close()
				pings = newPinger(state.link.Index, view.InMesh, answers)
				timer.Reset(0)
			}
		case <-timer.C:
			pings.send(state.pings(time.Since(started)))
			timer.Reset(state.health.tick(time.Since(started)))
		}
	}
}
