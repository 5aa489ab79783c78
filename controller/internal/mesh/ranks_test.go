package mesh_test

import (
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// isExit ranks gateways as the agents do.
func (w *world) isExit(r *router) bool {
	rank := func(r *router) int {
		if u := r.Uplink; u != nil && !r.plan.Drained {
			return slices.Index([]bool{u.Lossy, u.Ready, u.Up}, true) + 1
		}
		return 0
	}
	return rank(r) > 0 && !slices.ContainsFunc(w.routers, func(o *router) bool { return rank(o) > rank(r) })
}

func (w *world) wantStates(want ...string) {
	w.Helper()
	for i, g := range w.status().Gateways {
		if g.State != want[i] {
			w.Errorf("gateway %s is %s; want %s", g.Name, g.State, want[i])
		}
	}
}

func TestABackupIsPlannedForOnlyWhileNoOtherGatewayWorks(t *testing.T) {
	w := settled(t, func(w *world) { w.get("n23").Uplink = &wire.Uplink{Backup: true, Ready: true} })
	w.wantLoads(map[string]int{"n6": 36})
	if w.wantStates(api.GatewayUp, api.GatewayIdle); !w.status().Gateways[1].Backup || len(w.status().Problems) > 0 {
		t.Errorf("got %+v, with %v", w.status().Gateways, w.status().Problems)
	}
	for state, fault := range map[string]wire.Uplink{api.GatewayDown: {}, api.GatewayLossy: {Lossy: true}} {
		w.get("n6").Uplink = &fault
		w.settle(2 * time.Second)
		w.wantLoads(map[string]int{"n23": 36})
		if w.wantStates(state, api.GatewayUp); len(w.status().Problems) != 1 {
			t.Errorf("a backup in use must be a problem: %v", w.status().Problems)
		}
		w.setUplink("n6", true)
		w.run(2 * time.Second) // no hold-down keeps users on a metered line
		w.wantLoads(map[string]int{"n6": 36})
		w.settle(5 * time.Minute)
	}
}

func TestALossyGatewayIsPlannedForIfItIsTheLast(t *testing.T) {
	w := settled(t)
	w.get("n23").Uplink = &wire.Uplink{Lossy: true}
	w.settle(2 * time.Second)
	w.wantLoads(map[string]int{"n6": 36})
	w.setUplink("n6", false)
	w.settle(2 * time.Second)
	w.wantLoads(map[string]int{"n23": 36})
	w.wantStates(api.GatewayDown, api.GatewayLossy)
}
