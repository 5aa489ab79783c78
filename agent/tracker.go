package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// tracker keeps the nftables tables for IP, and the overlay that steers connections. It has its own goroutine
// and driver, as the kernel takes tens of milliseconds over those, and no repair may wait so long.
type tracker struct {
	router policy.Router
	kernel *driver.Driver
	orders latest.Value[policy.Facts]
	// results has only those that differ from the one before.
	results latest.Value[trackResult]
}

// trackResult is zero if all is well. A router that lacks a module works without it, and the checkup names the module.
type trackResult struct {
	// unable means that connections cannot be steered.
	unable bool
	// refusal is all that the kernel refused.
	refusal error
}

func newTracker(router policy.Router, kernel *driver.Driver) *tracker {
	return &tracker{router: router, kernel: kernel, orders: latest.New[policy.Facts](), results: latest.New[trackResult]()}
}

func (t *tracker) run(ctx context.Context) {
	var (
		last      policy.Facts
		said      trackResult
		tablesErr error // only a survey tries these again
	)
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-t.orders:
			surveyed := next.Host.Survey != last.Host.Survey
			if surveyed || !slices.Equal(next.Desired.Clogged, last.Desired.Clogged) {
				_ = t.kernel.ApplyOvertaking(next.Overtaking()) // without it, a repair only takes longer
			}
			steady := !surveyed && next.Steering.Equal(last.Steering)
			if last, t.router.Ranges = next, next.Host.Ranges; steady || t.router.Mode != wire.ModeRoute {
				continue
			}
			err := t.steer(next)
			if surveyed {
				tablesErr = errors.Join(t.kernel.ApplyTransit(t.router.Interfaces), t.kernel.ApplyForwards(t.router.Forwards(next.Host)))
			}
			if result := (trackResult{err != nil, errors.Join(err, tablesErr)}); result.unable != said.unable || fmt.Sprint(result.refusal) != fmt.Sprint(said.refusal) {
				said = result
				t.results.Set(result)
			}
		}
	}
}

func (t *tracker) steer(f policy.Facts) error {
	var overlay driver.Overlay
	err := t.kernel.ApplyTracking(t.router.Tracking(f.Steering))
	if err == nil { // else nothing would guard its port
		overlay = t.router.Overlay(f)
	}
	return errors.Join(err, t.kernel.ApplyOverlay(overlay))
}
