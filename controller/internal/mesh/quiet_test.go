package mesh_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestAFaintSpareLinkIsNeitherAProblemNorAReasonToPlan(t *testing.T) {
	w := newWorld(t, meshgen.Grid(4, 0, 15), modern)
	w.settle(time.Minute)
	w.run(2 * time.Minute)
	sent, events, random := w.sent, w.journal(), rand.New(rand.NewPCG(1, 0))
	for range 200 {
		i := random.IntN(8)
		if a, b := w.routers[i].Name, w.routers[i+8].Name; random.IntN(2) == 0 {
			w.link(a, b, 5+40*random.Float64())
		} else {
			w.cut(a, b)
		}
		w.run(time.Second)
	}
	if problems := w.status().Problems; w.sent != sent || w.journal() != events || len(problems) > 0 {
		t.Errorf("%d plans were sent, with the problems %v and the events:\n%s", w.sent-sent, problems, w.journal())
	}
}

func TestRestlessLinksKeepWithinTheRateLimit(t *testing.T) {
	w := newWorld(t, meshgen.Grid(5, 0, 24), modern)
	first := w.settle(time.Minute).Plan.Number
	random := rand.New(rand.NewPCG(1, 0))
	for range 60 {
		w.link(w.routers[random.IntN(12)].Name, w.routers[12+random.IntN(13)].Name, 1)
		w.run(2 * time.Second)
	}
	if plans := w.status().Plan.Number - first; plans < 4 || plans > 8 {
		t.Errorf("60 new links in two minutes brought %d plans", plans)
	}
	w.setUplink(w.routers[24].Name, false)
	w.step(tick)
	if w.step(tick); w.node(w.routers[23].Name).Gateway.Planned != w.node(w.routers[1].Name).Gateway.Planned {
		t.Error("a repair waited for the rate limit")
	}
}

func TestAStarvedRouterIsNotTakenForIdle(t *testing.T) {
	w := loadedGrid(t)
	for _, r := range w.routers {
		r.Clients.In, r.Congested = 0.3, true
	}
	w.run(time.Minute)
	searches, random := w.rebalances, rand.New(rand.NewPCG(1, 0))
	for range 20 {
		w.routers[1+random.IntN(14)].Clients.In = 0.005 + 0.3*float64(random.IntN(2))
		w.run(10 * time.Second)
	}
	if w.rebalances > searches {
		t.Errorf("it rebalanced %d times", w.rebalances-searches)
	}
	w.routers[1].Clients.In = 0
	if w.run(20 * time.Second); w.rebalances == searches {
		t.Error("a router with no traffic at all is still taken for busy")
	}
}

// radioMesh has rated links, each given as its ends and its Mbit/s, which cost what an agent would say.
func radioMesh(t *testing.T, links map[[2]string]float64) *world {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "g", Gateway: true}, {ID: "a"}, {ID: "b"}, {ID: "c"}}}
	w := newWorld(t, g, modern, func(w *world) {
		for ends, mbit := range links {
			w.radio(ends[0], ends[1], mbit)
		}
	})
	w.settle(time.Minute)
	return w
}

func (w *world) radio(a, b string, mbit float64) {
	w.link(a, b, 1+10/mbit)
	w.rate(a, b, mbit)
}

func TestAnIdleRadioMeshIsPlannedForItsAirtime(t *testing.T) {
	for direct, want := range map[float64]string{5: "a", 16: "g"} {
		w := radioMesh(t, map[[2]string]float64{{"g", "a"}: 20, {"a", "b"}: 20, {"g", "b"}: direct, {"g", "c"}: 20})
		if w.get("b").Forest.Parent != w.get(want).id() {
			t.Errorf("beside two hops of 20 Mbit/s and one of %v, b's parent is not %s", direct, want)
		}
	}
}

func TestRadiosRoughFiguresMoveRoutersOnlyForAClearGain(t *testing.T) {
	w := radioMesh(t, map[[2]string]float64{{"g", "a"}: 20, {"a", "b"}: 20, {"g", "b"}: 5, {"g", "c"}: 20})
	for _, c := range []struct {
		direct float64
		want   string
	}{{12, "a"}, {40, "g"}} {
		w.run(time.Minute)
		w.radio("g", "b", c.direct)
		if w.run(5 * time.Minute); w.get("b").Forest.Parent != w.get(c.want).id() {
			t.Errorf("with a direct link of %v Mbit/s, b's parent is not %s\n%s", c.direct, c.want, w.journal())
		}
	}
}
