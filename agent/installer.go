package agent

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/bridging"
	"github.com/copse-mesh/copse/agent/internal/bridging/guard"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/driver"
)

const (
	firstInstallRetry = 50 * time.Millisecond
	// sweepDelay keeps slow deletions out of the way of a repair.
	sweepDelay = 3 * time.Second
)

// installer applies states on its own goroutine, so that a slow kernel never
// keeps the agent from answering its neighbours.
type installer struct {
	identity
	kernel  *driver.Driver
	orders  latest.Value[order]
	results latest.Value[installResult]
	// disturbed says that a route was deleted, perhaps by somebody else.
	disturbed latest.Value[struct{}]
	// trusted is the survey for which all but the routes is known to be right.
	trusted      uint64
	shortcomings []error
	rules        []driver.Rule
	tracker      *tracker
	// tracked is the tracker's latest word.
	tracked trackResult
}

type order struct {
	policy.Facts
	verdict guard.Verdict
}

type installResult struct {
	revision     revision.Number
	shortcomings []error
	tracked      trackResult
	took         time.Duration
	err          error
}

func newInstaller(id identity, kernel, forTracker *driver.Driver) *installer {
	return &installer{
		identity: id, kernel: kernel, tracker: newTracker(id.router, forTracker),
		orders: latest.New[order](), results: latest.New[installResult](), disturbed: latest.New[struct{}](),
	}
}

func (i *installer) submit(o order) { i.orders.Set(o) }

func (i *installer) recheckRoutes() { i.disturbed.Set(struct{}{}) }

func (i *installer) run(ctx context.Context) {
	var (
		current      order
		retry, sweep <-chan time.Time
		backoff      time.Duration
		tracking     sync.WaitGroup
	)
	defer tracking.Wait()
	tracking.Go(func() { i.tracker.run(ctx) })
	for {
		select {
		case <-ctx.Done():
			return
		case current = <-i.orders:
			i.router.Ranges = current.Host.Ranges
		case i.tracked = <-i.tracker.results:
		case <-retry:
		case <-sweep:
			if i.kernel.Sweep() {
				sweep = time.After(firstInstallRetry)
			}
			continue
		case <-i.disturbed:
			// Most deletions are this agent's own, so there is no hurry.
			if retry == nil && current.Desired.Revision > 0 {
				retry = time.After(4 * firstInstallRetry)
			}
			continue
		}
		result, began := installResult{revision: current.Desired.Revision}, time.Now()
		if i.bridges() {
			result.err = i.applyBridge(current)
			result.shortcomings = i.shortcomings
			sweep = time.After(sweepDelay)
		}
		result.err = errors.Join(result.err, i.apply(current))
		result.tracked, result.took = i.tracked, time.Since(began)
		i.results.Set(result)
		i.tracker.orders.Set(current.Facts) // a new gateway's mark must not come before its routes
		if result.err == nil {
			retry, backoff = nil, 0
			continue
		}
		i.trusted = 0
		backoff = min(max(2*backoff, firstInstallRetry), resyncInterval)
		retry = time.After(backoff)
	}
}

func (i *installer) applyBridge(o order) (err error) {
	if state := bridging.KernelState(i.router, o.Desired, o.verdict, o.Host); i.trusted != o.Host.Survey || !i.kernel.FlushBridge(state) {
		i.shortcomings, err = i.kernel.ApplyBridge(state)
	}
	return err
}

func (i *installer) apply(o order) error {
	if i.tracked.unable {
		o.Steering.Ways = nil
	}
	state := i.router.KernelState(o.Facts)
	if i.trusted != o.Host.Survey {
		i.trusted, i.rules = o.Host.Survey, state.Rules
		return i.kernel.Apply(state)
	}
	err := i.kernel.ApplyRoutes(state.Routes)
	if !slices.Equal(i.rules, state.Rules) {
		i.rules, err = state.Rules, errors.Join(err, i.kernel.ApplyRules(state.Rules))
	}
	return err
}

// clear may be called once run has returned.
func (i *installer) clear() error { return i.kernel.Clear() }
