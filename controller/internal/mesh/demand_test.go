package mesh_test

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// modern gives every router this release's abilities and a prefix, and plans by traffic.
func modern(w *world) {
	w.settings.Forest.Objective = planner.ByTraffic
	for i, r := range w.routers {
		r.Abilities, r.Prefixes = wire.AllAbilities(), []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, byte(i), 0}), 24)}
	}
}

// loadedGrid has slow uplinks at two corners of a grid of 16.
func loadedGrid(t *testing.T) *world {
	g := meshgen.Grid(4, 0, 15)
	g.Nodes[0].UplinkCapacity, g.Nodes[15].UplinkCapacity = 2, 2
	w := newWorld(t, g, modern)
	w.settle(time.Minute)
	w.moves()
	return w
}

func TestThePlanEvensOutRoutersAndThenFollowsTheirTraffic(t *testing.T) {
	w := loadedGrid(t)
	first := w.routers[0]
	var crowd []*router
	for _, r := range w.routers {
		if r.Forest.Root == first.id() {
			crowd = append(crowd, r)
		}
	}
	if len(crowd) != len(w.routers)/2 {
		t.Fatalf("with no traffic, one gateway has %d routers", len(crowd))
	}
	for _, r := range crowd {
		r.Clients.In = 0.25
	}
	w.run(20 * time.Second) // reports take up to 10 s more
	left := 0
	for _, r := range crowd {
		if r.Forest.Root == first.id() {
			left++
		}
	}
	if left < 3 || left > 5 {
		t.Errorf("%d of 8 busy routers are left on one of two equal uplinks\n%s", left, w.journal())
	}
	w.moves()
	random := rand.New(rand.NewPCG(1, 1))
	for range 60 {
		for _, r := range crowd {
			r.Clients.In = 0.2 + random.Float64()
		}
		w.run(10 * time.Second)
	}
	w.wantNoMoves()
}

func TestTrafficThatDwindlesMovesNobody(t *testing.T) {
	w := loadedGrid(t)
	crowd := w.routers[1:7]
	for _, r := range crowd {
		r.Clients.In = 0.6
	}
	w.run(time.Minute)
	w.moves()
	// Their reports come one by one, and the last still counts as busy.
	for _, r := range crowd {
		r.Clients.In = 0.03
		if r == crowd[len(crowd)-1] {
			r.Clients.In = 0.07
		}
		w.run(2 * time.Second)
	}
	w.run(time.Minute)
	w.wantNoMoves()
}

func TestThePlanFollowsLightUsersOfAFullUplink(t *testing.T) {
	w := loadedGrid(t)
	gateway := w.routers[0]
	for _, r := range w.routers {
		if r.Forest.Root == gateway.id() {
			r.Clients.In = 0.12
		}
	}
	w.run(time.Minute)
	w.wantNoMoves()
	full := *gateway.Uplink
	full.Full, gateway.Uplink = true, &full
	w.run(10 * time.Second)
	if moved, _ := w.moves(); moved == 0 {
		t.Error("nobody left the full uplink")
	}
}

func TestBurstyTrafficMovesFewRouters(t *testing.T) {
	if testing.Short() {
		t.Skip("it plans for 50 minutes of traffic")
	}
	for _, burst := range []int{10, 60} {
		w, random := loadedGrid(t), rand.New(rand.NewPCG(uint64(burst), 2))
		var moves [2]int
		for half := range moves {
			w.bursts(burst, 600, random)
			moves[half], _ = w.moves()
		}
		t.Logf("bursts of %d s: %d moves in the first 10 minutes, and %d in the next", burst, moves[0], moves[1])
		if moves[0] > 2*len(w.routers) || moves[1] > len(w.routers)/2 {
			t.Error("that is too many")
		}
		w.restart()
		w.bursts(burst, 300, random)
		if after, _ := w.moves(); after > 0 {
			t.Errorf("a restart led to %d moves", after)
		}
	}
}

func TestShortcutsAvoidRoutersThatMayNotOrCannotTakePart(t *testing.T) {
	for name, c := range map[string]struct {
		adjust func(w *world, middle *router)
		direct bool
	}{
		"all take part":  {func(*world, *router) {}, true},
		"turned off":     {func(w *world, _ *router) { w.settings.BackboneOnly = true }, false},
		"a released one": {func(_ *world, r *router) { r.Abilities = 0 }, false},
		"never a relay":  {func(_ *world, r *router) { r.NeverBridge = true }, false},
		"a prefix within another's": {func(w *world, r *router) {
			r.Prefixes = []netip.Prefix{netip.MustParsePrefix("10.64.5.128/25")}
		}, false},
	} {
		// The one shortest path from 3 to 5 is by 4.
		w := newWorld(t, meshgen.Grid(3, 0), modern, func(w *world) { c.adjust(w, w.routers[4]) })
		w.settle(time.Minute)
		path, err := w.view().Path(w.routers[3].Name, w.routers[5].Name)
		if err != nil {
			t.Fatal(err)
		}
		if direct := len(path.Hops) == 2 && path.Hops[0].By == api.ByShortcut; direct != c.direct {
			t.Errorf("%s: the path is %+v", name, path.Hops)
		}
	}
}

func TestAnAbsurdEstimateSpoilsNoPlan(t *testing.T) {
	w := newWorld(t, meshgen.Grid(4, 0, 15), modern)
	w.settle(time.Minute)
	w.routers[0].Uplink = &wire.Uplink{Up: true, Estimate: math.SmallestNonzeroFloat64}
	w.routers[15].Uplink = &wire.Uplink{Up: true, Estimate: 2}
	for _, r := range w.routers {
		r.Clients.In = 1
	}
	w.run(20 * time.Second)
	w.wantLoads(map[string]int{"n0": 1, "n15": 15})
}

// bursts switches each router on and off, for burst seconds on average.
func (w *world) bursts(burst, seconds int, random *rand.Rand) {
	for range seconds {
		for _, r := range w.routers {
			if random.IntN(burst) == 0 {
				r.Clients.In = 1 - r.Clients.In
			}
		}
		w.run(time.Second)
	}
}

func TestThePlanSoonFollowsRoutersThatWereBursty(t *testing.T) {
	w := loadedGrid(t)
	w.bursts(5, 120, rand.New(rand.NewPCG(5, 2)))
	first := w.routers[0].id()
	onFirst := func() (busy int) {
		for _, r := range w.routers {
			if r.Clients.In > 0 && r.Forest.Root == first {
				busy++
			}
		}
		return busy
	}
	for _, r := range w.routers {
		if r.Clients.In = 0; r.Forest.Root == first {
			r.Clients.In = 1
		}
	}
	crowd := onFirst()
	w.run(30 * time.Second)
	if left := onFirst(); left > crowd/2+1 {
		t.Errorf("%d of %d busy routers are left on one of two equal uplinks\n%s", left, crowd, w.journal())
	}
}
