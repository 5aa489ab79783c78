package agent

import (
	"context"
	"errors"
	"time"

	"github.com/copse-mesh/copse/agent/internal/bridging"
	"github.com/copse-mesh/copse/agent/internal/bridging/guard"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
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
}

type order struct {
	desired protocol.Desired
	verdict guard.Verdict
	host    policy.Host
}

type installResult struct {
	revision     protocol.Revision
	shortcomings []error
	err          error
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
		case <-retry:
		case <-sweep:
			if i.kernel.Sweep() {
				sweep = time.After(firstInstallRetry)
			}
			continue
		case <-i.disturbed:
			// Most deletions are this agent's own, so there is no hurry.
			if retry == nil && current.desired.Revision > 0 {
				retry = time.After(4 * firstInstallRetry)
			}
			continue
		}
		result := installResult{revision: current.desired.Revision}
		if i.bridges() {
			result.err = i.applyBridge(current)
			result.shortcomings = i.shortcomings
			sweep = time.After(sweepDelay)
		}
		result.err = errors.Join(result.err, i.apply(current))
		i.results.Set(result)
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
	if state := bridging.KernelState(i.router, o.desired, o.verdict, o.host); i.trusted != o.host.Survey || !i.kernel.FlushBridge(state) {
		i.shortcomings, err = i.kernel.ApplyBridge(state)
	}
	return err
}

func (i *installer) apply(o order) error {
	state := i.router.KernelState(o.desired, o.host)
	if i.trusted != o.host.Survey {
		i.trusted = o.host.Survey
		return i.kernel.Apply(state)
	}
	return i.kernel.ApplyRoutes(state.Routes)
}

// clear may be called once run has returned.
func (i *installer) clear() error { return i.kernel.Clear() }
