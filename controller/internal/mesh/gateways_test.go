package mesh_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// settled is a planned grid of 36 routers, whose gateways are n6 and n23. Shortest paths load them unevenly.
func settled(t *testing.T, adjust ...func(*world)) *world {
	t.Helper()
	w := newWorld(t, meshgen.Grid(6, 6, 23), adjust...)
	w.settle(5 * time.Second)
	w.moves()
	return w
}

var even = map[string]int{"n6": 18, "n23": 18}

func TestFirstPlanIsPromptAndMovesEachRouterOnceAtMost(t *testing.T) {
	w := newWorld(t, meshgen.Grid(6, 6, 23))
	if s := w.settle(1500 * time.Millisecond); s.Plan.Number != 1 || w.sent != 36 {
		t.Errorf("plan %d, sent %d times; want one plan, sent once to each", s.Plan.Number, w.sent)
	}
	w.wantLoads(even)
	if _, most := w.moves(); most > 1 {
		t.Errorf("a router changed gateway %d times", most)
	}
	if w.run(5 * time.Minute); w.sent != 36 {
		t.Errorf("%d plans were sent to an idle mesh", w.sent-36)
	}
}

func TestLoadFollowsCapacity(t *testing.T) {
	w := settled(t, func(w *world) {
		w.settings.Forest.Detour = 20
		w.get("n6").Uplink.Capacity, w.get("n23").Uplink.Capacity = 1, 10
	})
	w.wantLoads(map[string]int{"n6": 3, "n23": 33})

	w.get("n6").Uplink = &wire.Uplink{Up: true, Capacity: 10}
	w.settle(2 * time.Second)
	w.wantLoads(even)
}

func TestReturningGatewayIsHeldThenTakesItsShare(t *testing.T) {
	w := settled(t)
	for _, hold := range []time.Duration{30 * time.Second, time.Minute} { // the second fall doubles it
		w.setUplink("n23", false)
		w.settle(2 * time.Second)
		w.wantLoads(map[string]int{"n6": 36})
		if total, _ := w.moves(); total != 18 {
			t.Errorf("%d moves when 18 routers lost their gateway", total)
		}

		w.setUplink("n23", true)
		w.run(hold - 2*time.Second)
		w.wantLoads(map[string]int{"n6": 35, "n23": 1})
		if s := w.status(); s.Settled || s.Gateways[1].State != api.GatewayHeld {
			t.Errorf("settled %v with gateways %v, want n23 held", s.Settled, s.Gateways)
		}
		w.settle(4 * time.Second)
		w.wantLoads(even)
		if total, _ := w.moves(); total != 18 {
			t.Errorf("%d moves to give the gateway 18 routers", total)
		}
	}
}

func TestRepairKeepsTheGateway(t *testing.T) {
	for _, victim := range settled(t).routers[:12] {
		w := settled(t)
		r := w.get(victim.Name)
		if r.Uplink != nil {
			continue
		}
		before := w.view().Plan()
		w.cut(r.Name, w.byID(r.Forest.Parent).Name)
		if !w.ownGatewayReaches(r) {
			continue
		}
		w.step(tick)
		if got := w.view().Plan(); got.Number == before.Number || got.Moved > 0 {
			t.Errorf("cutting %s off its parent gave %+v, want a repair that moves nobody", r.Name, got.PlanSummary)
		}
		w.settle(2 * time.Second)
		w.wantLoads(even)
	}
}

func (w *world) ownGatewayReaches(r *router) bool {
	seen := []*router{r}
	for i := 0; i < len(seen); i++ {
		seen[i].findNeighbours()
		for _, o := range seen[i].neighbours {
			if o.Forest.Root == r.Forest.Root && !slices.Contains(seen, o) {
				seen = append(seen, o)
			}
		}
	}
	return slices.Contains(seen, w.byID(r.Forest.Root))
}

// Costs are drawn as from 16 hellos in each direction at 20% loss. Spare links and control connections come and go.
func TestNoiseMovesNobodyBetweenGateways(t *testing.T) {
	for seed := range seeds(3) {
		g := meshgen.Geometric{Nodes: 30, Degree: 6, Gateways: 3, Seed: seed}.Connected()
		w, random := newWorld(t, g), rand.New(rand.NewPCG(seed, 0))
		w.settle(5 * time.Second)
		w.moves()
		delivery := func() (share float64) {
			for range 16 {
				if random.Float64() < 0.8 {
					share += 1.0 / 16
				}
			}
			return share
		}
		for range 100 {
			for _, l := range g.Links {
				a, b := w.get(string(l.Source)), w.get(string(l.Target))
				w.link(a.Name, b.Name, 1/(delivery()*delivery()))
				if a.Forest.Parent != b.id() && b.Forest.Parent != a.id() && random.IntN(200) == 0 {
					w.cut(a.Name, b.Name)
				}
			}
			for _, r := range w.routers[1:] {
				r.mute = random.IntN(20) == 0
			}
			w.run(3 * time.Second)
		}
		w.wantNoMoves()
	}
}

func TestLinkThatStaysWeakIsLeft(t *testing.T) {
	w := settled(t)
	r := w.get("n14")
	parent := w.byID(r.Forest.Parent)
	w.link(r.Name, parent.Name, 8)
	w.run(time.Minute)
	if r.Forest.Parent == parent.id() || r.Backbone.Parent == parent.id() || parent.Backbone.Parent == r.id() {
		t.Errorf("the weak link is still in use:\n%s", w.journal())
	}
}

func TestWeakLinksThatTurnGoodShareOneRebalancing(t *testing.T) {
	w := settled(t)
	ends := []string{"n0", "n2", "n4", "n26", "n28"}
	for _, end := range ends {
		w.link("n14", end, 8)
	}
	w.run(2 * time.Minute)
	w.rebalances = 0
	for _, end := range ends {
		w.link("n14", end, 1)
		w.run(4 * time.Second)
	}
	if w.run(2 * time.Minute); w.rebalances != 1 {
		t.Errorf("%d rebalancings:\n%s", w.rebalances, w.journal())
	}
}

func TestBlinkingRoutersMoveNobodyElse(t *testing.T) {
	w := settled(t)
	var leaves []*router
	for _, r := range w.routers[1:] {
		if r.Forest.Root == w.get("n6").id() && w.children(r.Name, inForest) == 0 {
			leaves = append(leaves, r)
		}
	}
	for range 3 {
		for _, dead := range []bool{true, false} {
			for _, r := range leaves {
				r.dead, r.connected, r.gatewayChanges = dead, dead, 0
			}
			w.run(10 * time.Second)
		}
	}
	w.wantNoMoves()
}
