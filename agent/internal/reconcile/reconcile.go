// Package reconcile makes the kernel hold the state that the core wants, and keeps it so. Routes come first.
// nftables and queues follow on goroutines of their own, as the kernel takes tens of milliseconds over those, and no repair may wait so long.
package reconcile

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/driver"
)

const (
	// A state that was refused is tried again after firstRetry, doubling up to lastRetry.
	firstRetry, lastRetry = 50 * time.Millisecond, 10 * time.Second
	// recheckDelay follows the deletion of a route. Most are this agent's own, so there is no hurry.
	recheckDelay = 200 * time.Millisecond
	// sweepDelay keeps slow deletions out of the way of a repair. They are put off for at most sweepPatience, as a link that flaps leaves new tunnels each time.
	sweepDelay, sweepPatience = 3 * time.Second, 15 * time.Second
)

// Reconciler works on goroutines of its own, so that a slow kernel never keeps the agent from answering its neighbours.
type Reconciler struct {
	// Installed has the outcome of each attempt at the routes, and Filtered each change in that of the filters.
	Installed latest.Value[core.Installed]
	Filtered  latest.Value[core.Filtered]
	// Shaped has each change in that of the queues.
	Shaped latest.Value[core.Shaped]

	orders    latest.Value[core.Order]
	disturbed latest.Value[struct{}]
	kernel    *driver.Driver
	filters   filterer
	queues    shaper
	// applied is what the kernel last took whole, and nil after a refusal.
	applied      *core.Order
	shortcomings []error
	unfenced     error
	// guestless means that the router is known to have no guests of its own.
	guestless bool
}

// Open works in the caller's network namespace. Owns says which addresses it may remove.
func Open(owns func(netip.Addr) bool) (*Reconciler, error) {
	kernel, err := driver.Open(owns)
	if err != nil {
		return nil, err
	}
	forFilters, err := driver.Open(owns)
	if err != nil {
		kernel.Close()
		return nil, err
	}
	forQueues, err := driver.Open(owns)
	if err != nil {
		kernel.Close()
		forFilters.Close()
		return nil, err
	}
	r := &Reconciler{
		Installed: latest.New[core.Installed](), Filtered: latest.New[core.Filtered](), Shaped: latest.New[core.Shaped](),
		orders: latest.New[core.Order](), disturbed: latest.New[struct{}](), kernel: kernel,
	}
	r.filters = filterer{kernel: forFilters, orders: latest.New[core.Order](), results: r.Filtered}
	r.queues = shaper{kernel: forQueues, orders: latest.New[core.Shaping](), results: r.Shaped}
	return r, nil
}

// Kernel may be read from, as [driver.Driver] allows.
func (r *Reconciler) Kernel() *driver.Driver { return r.kernel }

// Close leaves the kernel as it is.
func (r *Reconciler) Close() {
	r.kernel.Close()
	r.filters.kernel.Close()
	r.queues.kernel.Close()
}

// Submit replaces any order that has not been begun.
func (r *Reconciler) Submit(o core.Order) { r.orders.Set(o) }

// Shape does the same for the queues.
func (r *Reconciler) Shape(s core.Shaping) { r.queues.orders.Set(s) }

// RecheckRoutes says that one was deleted, perhaps by somebody else.
func (r *Reconciler) RecheckRoutes() { r.disturbed.Set(struct{}{}) }

// Clear removes all that was installed, but for the LANs' addresses and the fence round their guests. It may be called once Run has returned.
func (r *Reconciler) Clear() error {
	if r.guestless {
		return errors.Join(r.kernel.Clear(), r.kernel.ApplyFence(driver.Fence{}))
	}
	return r.kernel.Clear()
}

// Run carries out orders until the context ends.
func (r *Reconciler) Run(ctx context.Context) {
	var (
		current      core.Order
		retry, sweep <-chan time.Time
		backoff      time.Duration
		sweepBy      time.Time
		filtering    sync.WaitGroup
	)
	defer filtering.Wait()
	filtering.Go(func() { r.filters.run(ctx) })
	filtering.Go(func() { r.queues.run(ctx) })
	for {
		select {
		case <-ctx.Done():
			return
		case current = <-r.orders:
		case <-retry:
		case <-sweep:
			if sweep = nil; r.kernel.Sweep() {
				sweep = time.After(firstRetry)
			}
			continue
		case <-r.disturbed:
			if retry == nil && current.Serial > 0 {
				retry = time.After(recheckDelay)
			}
			continue
		}
		began := time.Now()
		err := r.apply(current)
		r.Installed.Set(core.Installed{Serial: current.Serial, Revision: current.Revision, Took: time.Since(began), Shortcomings: r.shortcomings, Err: err, Unfenced: r.unfenced})
		r.filters.orders.Set(current) // a new gateway's mark must not come before its routes
		if current.Bridge != nil && sweep == nil {
			sweep, sweepBy = time.After(sweepDelay), began.Add(sweepPatience)
		} else if r.applied != nil && r.applied.Revision != current.Revision && began.Before(sweepBy) {
			sweep = time.After(sweepDelay)
		}
		if err == nil {
			r.applied, retry, backoff = new(current), nil, 0
		} else {
			backoff = min(max(2*backoff, firstRetry), lastRetry)
			r.applied, retry = nil, time.After(backoff)
		}
	}
}

// apply always compares the routes with the kernel's. It compares the rest if that has changed, or is to be audited.
func (r *Reconciler) apply(o core.Order) (err error) {
	was, want := r.applied, o.Routing
	audit := was == nil || was.Audit != o.Audit || was.Version != o.Version
	if audit || !reflect.DeepEqual(was.Fence, o.Fence) {
		r.unfenced, r.guestless = r.kernel.ApplyFence(o.Fence), len(o.Fence.LANs) == 0
	}
	if r.unfenced != nil && len(o.Fence.LANs) > 0 && !o.GuestsShut {
		return driver.ErrStale // the next order shuts them out
	}
	if o.Bridge != nil && (audit || !r.kernel.FlushBridge(*o.Bridge)) {
		r.shortcomings, err = r.kernel.ApplyBridge(*o.Bridge)
	}
	if o.Bridge != nil && (audit || was.Exit != o.Exit) {
		err = errors.Join(err, r.kernel.ApplyExit(o.Exit))
	}
	// Connections must be bound to the gateway that is being left before the routes lead to another.
	if rules := withMarkRules(was, want.Rules); rules != nil {
		err = errors.Join(err, r.kernel.ApplyRules(rules))
	}
	if audit || !slices.Equal(was.Routing.Sysctls, want.Sysctls) || !slices.Equal(was.Routing.Addresses, want.Addresses) || len(want.Lost) > 0 {
		return errors.Join(err, r.kernel.Apply(want))
	}
	if err = errors.Join(err, r.kernel.ApplyRoutes(want.Routes)); !slices.Equal(was.Routing.Rules, want.Rules) {
		err = errors.Join(err, r.kernel.ApplyRules(want.Rules))
	}
	return err
}

// withMarkRules adds the wanted rules that go by a mark to those that were applied. It is nil if there are none to add.
func withMarkRules(applied *core.Order, wanted []driver.Rule) (all []driver.Rule) {
	for _, rule := range wanted {
		if applied != nil && rule.Mark != 0 && !slices.Contains(applied.Routing.Rules, rule) {
			all = append(all, rule)
		}
	}
	if all == nil {
		return nil
	}
	return append(all, applied.Routing.Rules...)
}
