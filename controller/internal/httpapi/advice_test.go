package httpapi

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
)

func TestManyRequestsForAdviceCostOneSearch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const took = 5 * time.Second
		var a adviser
		searches := 0
		search := func(progress func(float64)) (*compute.Advice, error) {
			if searches++; searches == 4 {
				panic("a bug")
			}
			progress(0.5)
			time.Sleep(took)
			return &compute.Advice{Rate: float64(searches)}, nil
		}
		for i, step := range []struct {
			wait     time.Duration
			plan     uint64
			state    string
			searches int
		}{
			{0, 1, api.AdviceSearching, 1},
			{took / 2, 2, api.AdviceSearching, 1},
			{took, 2, api.AdviceReady, 1}, // the plan has changed, but the processor must rest
			{adviceRest * took, 1, api.AdviceReady, 1},
			{0, 2, api.AdviceSearching, 2},
			{adviceLife, 2, api.AdviceReady, 2},
			{2 * took, 2, api.AdviceSearching, 3},
			{2 * adviceLife, 2, api.AdviceFailed, 4},
		} {
			time.Sleep(step.wait)
			var got adviceState
			for range 20 {
				got = a.ask(step.plan, search)
				synctest.Wait()
			}
			if got.State != step.state || searches != step.searches || got.State == api.AdviceSearching && got.Progress != 0.5 || (got.Advice == nil) != (i < 2) {
				t.Fatalf("step %d: %+v after %d searches", i, got, searches)
			}
		}
	})
}
