package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/bridging"
	"github.com/copse-mesh/copse/agent/internal/bridging/guard"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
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
	// steered is what the kernel was last given, or refused, for the survey of that number.
	steered    policy.Steering
	steeredFor uint64
	unsteered  bool
	// steerErr is all that the kernel refused of that, and tablesErr the part that only a survey tries again.
	steerErr, tablesErr error
}

type order struct {
	policy.Facts
	verdict guard.Verdict
}

type installResult struct {
	revision      protocol.Revision
	shortcomings  []error
	unsteered     bool
	took          time.Duration
	err, steerErr error
}

func newInstaller(id identity, kernel *driver.Driver) *installer {
	return &installer{
		identity: id, kernel: kernel,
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
	)
	for {
		select {
		case <-ctx.Done():
			return
		case current = <-i.orders:
			i.router.Ranges = current.Host.Ranges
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
		result.unsteered, result.steerErr, result.took = i.unsteered, i.steerErr, time.Since(began)
		i.results.Set(result)
		i.applySteering(current) // a repair does not wait on this
		if result.err == nil {
			if retry, backoff = nil, 0; (i.steerErr == nil) != (result.steerErr == nil) || i.unsteered != result.unsteered {
				retry = time.After(firstInstallRetry) // the routes and the result are out of date
			}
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
	if i.unsteered {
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

// applySteering leaves a router that lacks a module working without it. The checkup names the module.
func (i *installer) applySteering(o order) {
	fresh := i.steeredFor != o.Host.Survey
	if i.token.Mode != wire.ModeRoute || !fresh && i.steered.Equal(o.Steering) {
		return
	}
	i.steered, i.steeredFor = o.Steering, o.Host.Survey
	var overlay driver.Overlay
	err := i.kernel.ApplyTracking(i.router.Tracking(o.Steering))
	if err == nil { // else nothing would guard its port
		overlay = i.router.Overlay(o.Facts)
	}
	err = errors.Join(err, i.kernel.ApplyOverlay(overlay))
	if fresh {
		i.tablesErr = errors.Join(i.kernel.ApplyTransit(i.Interfaces), i.kernel.ApplyForwards(i.router.Forwards(o.Host)))
	}
	i.unsteered, i.steerErr = err != nil, errors.Join(err, i.tablesErr)
}

// clear may be called once run has returned.
func (i *installer) clear() error { return i.kernel.Clear() }
