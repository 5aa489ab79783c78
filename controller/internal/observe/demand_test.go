package observe

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
)

func TestARouterThatIsHeldToItsShareStaysBusy(t *testing.T) {
	for held, want := range map[bool]float64{true: busyWeight, false: idleWeight} {
		r, u, now := model.NewRouter(1), &usage{}, time.Unix(1000, 0)
		use := func(mbit float64) {
			for range 60 {
				r.Report.Clients.In, now = mbit, now.Add(time.Second)
				u.weigh(r, busyRate, time.Second, now)
			}
		}
		use(1)
		r.Ceiling.Reached = held
		if use(0.04); r.Profile.Weight != want {
			t.Errorf("held: %v; its weight is %v", held, r.Profile.Weight)
		}
	}
}
