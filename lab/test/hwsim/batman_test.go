//go:build ship

package hwsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

var batmanModules = []string{"batman-adv", "crc32c_generic"}

// batmanWindow is the number of messages over which B.A.T.M.A.N. IV judges a link.
const batmanWindow = 64

func (w *air) startBatman(algorithm string, interval time.Duration) {
	for _, r := range w.routers {
		w.run(r, "batctl meshif bat0 interface create routing_algo %s", algorithm)
		w.run(r, "batctl meshif bat0 interface add mesh0")
		w.run(r, "batctl meshif bat0 orig_interval %d", interval.Milliseconds())
		w.run(r, "ip address add %s/24 dev bat0", r.Addr)
		w.run(r, "ip link set bat0 up")
	}
}

func TestObserveBesideBatmanAdv(t *testing.T) {
	inVM(t, func() {
		m := mesh{air: newAir(t), mode: wire.ModeBridge, observing: true}
		m.startBatman("BATMAN_IV", time.Second)
		m.flow().Close()
		m.start()
		m.awaitStatus(func(status *api.Status) error {
			// Any tree of this mesh needs d, and one of b and c.
			if status.Plan.Bridges < 2 {
				return fmt.Errorf("the plan is %+v", status.Plan)
			}
			return nil
		})
		m.flow().Close()
	}, batmanModules...)
}

// TestBatmanAdvOutages measures batman-adv under the faults of checkRepairs. Its default interval is a second.
func TestBatmanAdvOutages(t *testing.T) {
	if *trials == 1 {
		t.Skip("this is a measurement; give -trials")
	}
	t.Parallel()
	for _, c := range []struct {
		algorithm string
		interval  time.Duration
	}{{"BATMAN_IV", time.Second}, {"BATMAN_V", time.Second}, {"BATMAN_IV", 100 * time.Millisecond}} {
		name := fmt.Sprint(c.algorithm, "-", c.interval)
		t.Run(name, func(t *testing.T) {
			inVM(t, func() {
				w := newAir(t)
				w.startBatman(c.algorithm, c.interval)
				rested := func() { time.Sleep(batmanWindow * c.interval) }
				w.outages(name+", link fades", w.fade, rested)
				w.outages(name+", peer link drops", w.drop, rested)
			}, batmanModules...)
		})
	}
}
