package reconcile

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/driver"
)

// shaper keeps the queues of fair shares.
type shaper struct {
	kernel  *driver.Driver
	orders  latest.Value[core.Shaping]
	results latest.Value[core.Shaped]
}

func (s *shaper) run(ctx context.Context) {
	var (
		last *core.Shaping
		said core.Shaped
	)
	for {
		var next core.Shaping
		select {
		case <-ctx.Done():
			return
		case next = <-s.orders:
		}
		result, audit := said, last == nil || next.Audit != last.Audit || next.Uplink != last.Uplink
		if audit || !slices.Equal(last.CallsFirst, next.CallsFirst) {
			_ = s.kernel.ApplyCallsFirst(next.CallsFirst) // without it, calls only wait longer
		}
		if last = &next; audit {
			if result = (core.Shaped{}); next.Uplink != 0 {
				result.OwnersEgress, result.OwnersIngress = s.kernel.OwnersQdiscs(next.Uplink)
			}
		}
		if err := s.kernel.ApplyShaping(next.Shaping, audit); err != nil {
			result.Refusal = err.Error()
		}
		if result != said {
			said = result
			s.results.Set(result)
		}
	}
}
