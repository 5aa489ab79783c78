package mesh_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// rate has a report a capacity for its link to b.
func (w *world) rate(a, b string, mbit float64) { w.get(a).capacities[w.get(b)] = mbit }

// chain is west - a - b - … - h - east, with a gateway at each end. It balances at five routers each.
func chain(t *testing.T, adjust ...func(*world)) *world {
	t.Helper()
	var g topology.Graph
	for i, id := range []topology.NodeID{"west", "a", "b", "c", "d", "e", "f", "g", "h", "east"} {
		if g.Nodes = append(g.Nodes, topology.Node{ID: id, Gateway: len(id) > 1}); i > 0 {
			g.Links = append(g.Links, topology.Link{Source: g.Nodes[i-1].ID, Target: id, Cost: 1})
		}
	}
	w := newWorld(t, &g, append([]func(*world){func(w *world) {
		w.settings.Forest.MbitPerRouter, w.settings.Forest.Detour = 2, 20
		w.rate("a", "west", 50)
	}}, adjust...)...)
	w.settle(5 * time.Second)
	w.moves()
	return w
}

var halves = map[string]int{"west": 5, "east": 5}

func (w *world) wantNoProblems() {
	w.Helper()
	if problems := w.status().Problems; len(problems) > 0 {
		w.Errorf("problems: %v", problems)
	}
}

func TestTopologyHasTheLowerCapacityAndUsualDemands(t *testing.T) {
	w := chain(t, func(w *world) {
		w.rate("west", "a", 80)
		w.rate("c", "b", 30)
	})
	g, total := w.view().Topology(), 0.0
	for _, l := range g.Links {
		total += l.Capacity
	}
	if total != 50+30 || *g.Nodes[0].Demand != 1 {
		t.Errorf("links %v and a demand of %v; want capacities of 50 and 30, and 1", g.Links, *g.Nodes[0].Demand)
	}
}

func TestFirstPlanKeepsWithinCapacity(t *testing.T) {
	for _, objective := range []string{"balance", "forest"} {
		w := chain(t, func(w *world) {
			w.settings.Forest.Objective = objective
			w.rate("west", "a", 4)
		})
		w.wantLoads(map[string]int{"west": 3, "east": 7})
	}
}

func TestSlowedLinkShedsRoutersAndWinsThemBackSlowly(t *testing.T) {
	w := chain(t)
	w.rate("a", "west", 4)
	w.run(25 * time.Second)
	w.rate("a", "west", 50)
	w.run(2 * time.Minute)
	w.wantNoMoves()

	w.rate("a", "west", 4)
	w.run(70 * time.Second)
	w.wantLoads(map[string]int{"west": 3, "east": 7})
	w.moves()
	for _, mbit := range []float64{50, 4, 50, 4, 50} {
		w.rate("a", "west", mbit)
		w.run(5 * time.Minute)
	}
	w.wantNoMoves()
	w.wantNoProblems()
	w.run(6 * time.Minute)
	w.wantLoads(halves)
}

func TestSlowedLinkIsBypassedWithinItsGateway(t *testing.T) {
	w := chain(t, func(w *world) { w.link("west", "b", 2.5) })
	w.rate("a", "west", 2)
	w.run(2 * time.Minute)
	if w.wantNoMoves(); w.get("b").Forest.Parent != w.get("west").id() {
		t.Errorf("b still uses the slow link:\n%s", w.journal())
	}
}

func TestLinkThatStaysOverloadedIsRelievedAndNamed(t *testing.T) {
	w := chain(t, func(w *world) { w.settings.Forest.Detour = 3 }) // which lets only c and d go east
	w.rate("a", "west", 1)
	w.run(2 * time.Minute)
	w.wantLoads(map[string]int{"west": 3, "east": 7})
	w.wantProblem("the link between a and west is overloaded", "carries 1 Mbit/s", "to use 4")

	plan := w.status().Plan.Number
	w.restart()
	w.run(2 * time.Minute)
	w.wantProblem("the link between a and west is overloaded")
	if got := w.status().Plan.Number; got != plan {
		t.Errorf("a restart led from plan %d to %d", plan, got)
	}
	w.rate("a", "west", 0)
	w.run(40 * time.Second)
	w.wantNoProblems()
}

// Each end's figure jumps about between half and twice a capacity that just fits the balanced plan.
func TestNoisyCapacitySendsNoRouterBack(t *testing.T) {
	for seed := range seeds(2) {
		w, random := chain(t), rand.New(rand.NewPCG(seed, 0))
		for range 150 {
			w.rate("a", "west", 8*math.Exp2(2*random.Float64()-1))
			w.rate("west", "a", 8*math.Exp2(2*random.Float64()-1))
			if random.IntN(30) == 0 { // other causes bring rebalancing searches too
				w.get("east").Uplink = &wire.Uplink{Up: true, Capacity: 100 + random.Float64()}
			}
			w.run(10 * time.Second)
		}
		if _, most := w.moves(); most > 1 || w.status().Plan.Number > 3 {
			t.Errorf("seed %d: a router changed gateway %d times:\n%s", seed, most, w.journal())
		}
	}
}

func TestRadioLinksArePlannedOnceMoreWhenTheyAreKnown(t *testing.T) {
	for figures, want := range map[float64]int{50: 1, 0: 0} {
		w := chain(t, func(w *world) { w.rate("a", "west", figures) })
		w.run(time.Minute)
		before := w.rebalances
		w.get("c").Uptime = time.Second
		if w.run(15 * time.Second); w.rebalances != before {
			t.Errorf("with a capacity of %v, a router that has just started is planned for", figures)
		}
		if w.run(time.Minute); w.rebalances-before != want {
			t.Errorf("with a capacity of %v there were %d searches; want %d\n%s", figures, w.rebalances-before, want, w.journal())
		}
	}
}
