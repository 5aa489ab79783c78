package reconcile

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
)

// filterer keeps the nftables tables for IP, and the overlay.
type filterer struct {
	kernel  *driver.Driver
	orders  latest.Value[core.Order]
	results latest.Value[core.Filtered]
}

func (f *filterer) run(ctx context.Context) {
	var (
		last                              core.Order
		said                              core.Filtered
		steeringErr, tablesErr, sharedErr error
	)
	for {
		var next core.Order
		select {
		case <-ctx.Done():
			return
		case next = <-f.orders:
		}
		// What was refused is tried again at the next audit.
		audit, was, want := last.Serial == 0 || next.Audit != last.Audit, last.Filters, next.Filters
		if last = next; audit || !slices.Equal(was.Overtaking, want.Overtaking) {
			_ = f.kernel.ApplyOvertaking(want.Overtaking) // without it, a repair only takes longer
		}
		if audit || !reflect.DeepEqual(was.Tracking, want.Tracking) || !reflect.DeepEqual(was.Overlay, want.Overlay) || !reflect.DeepEqual(was.Referral, want.Referral) {
			steeringErr = f.steer(want)
		}
		if audit || !slices.Equal(was.Transit, want.Transit) || !reflect.DeepEqual(was.Forwards, want.Forwards) || !slices.Equal(was.Clamps, want.Clamps) {
			tablesErr = errors.Join(f.kernel.ApplyTransit(want.Transit), f.kernel.ApplyForwards(want.Forwards), f.kernel.ApplyClamps(want.Clamps))
		}
		if next.Bridge != nil && (audit || !reflect.DeepEqual(was.Shared, want.Shared)) {
			sharedErr = f.kernel.ApplyShared(want.Shared)
		}
		result := core.Filtered{CannotSteer: steeringErr != nil}
		if err := errors.Join(sharedErr, steeringErr, tablesErr); err != nil {
			result.Refusal = err.Error()
		}
		if result != said {
			said = result
			f.results.Set(result)
		}
	}
}

func (f *filterer) steer(want policy.Filters) error {
	err := f.kernel.ApplyTracking(want.Tracking)
	if err != nil {
		want.Overlay = driver.Overlay{} // nothing would guard its port
	}
	return errors.Join(err, f.kernel.ApplyOverlay(want.Overlay), f.kernel.ApplyReferral(want.Referral))
}
