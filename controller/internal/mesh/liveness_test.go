package mesh_test

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestDeadRoutersAreOfflineAtOnce(t *testing.T) {
	w := settled(t)
	// Their connections stay open, and their last reports confirm each other.
	w.get("n14").dead, w.get("n15").dead = true, true
	w.step(tick)
	if got := w.status().Online(); got != 34 || w.node("n14").Online || w.node("n15").Plan != 0 {
		t.Errorf("%d online, want the two dead routers offline and out of the plan", got)
	}
	w.settle(2 * time.Second)
}

func TestLostConnectionChangesNoPlan(t *testing.T) {
	w := settled(t)
	w.get("n14").mute = true
	w.run(2 * time.Minute)
	if n := w.node("n14"); !n.Online || n.Connected || w.status().Plan.Number != 1 {
		t.Errorf("got %+v, want it online under plan 1", n)
	}
	w.wantProblem("n14", "lost its connection")
}

func TestDeadPortalGivesWayToAnotherRoot(t *testing.T) {
	w := settled(t, func(w *world) { w.get("n35").Portal = true })
	w.get("n0").dead = true
	w.run(4 * time.Second)
	if s := w.settle(2 * time.Second); s.Online() != 35 || w.node("n35").PlannedRole != "root" {
		t.Errorf("%d online and n35 is a %s, want 35 under the root n35", s.Online(), w.node("n35").PlannedRole)
	}
}

func TestLinkNeedsBothEnds(t *testing.T) {
	w := settled(t)
	w.get("n0").costs[w.get("n35")] = 1
	w.run(2 * time.Minute)
	if got := len(w.view().Topology().Links); got != 60 {
		t.Errorf("%d links, want the grid's 60", got)
	}
	for _, l := range w.node("n0").Links {
		if l.Usable == (l.Neighbour == w.node("n35").ID) {
			t.Errorf("wrong verdict on %+v", l)
		}
	}
}

func TestReportSpeaksOnlyForItsSender(t *testing.T) {
	w := settled(t)
	sender, other := w.get("n35"), w.get("n14")
	before, plan := w.node("n14"), w.view().Plan()
	// It gives the other's name and run, a link to it, and itself as the backbone's root.
	report := sender.Report
	report.Name, report.Boot, report.Backbone = other.Name, other.Boot, wire.Position{Root: sender.id()}
	report.Links = append([]wire.Link{{Neighbour: other.id(), Interface: "mesh0", Cost: 1}}, sender.Links...)
	w.mesh.Receive(sender.id(), &report, w.now)
	w.run(2 * time.Minute)

	after := w.node("n14")
	after.Problems, after.LastSeen = before.Problems, before.LastSeen
	if !reflect.DeepEqual(before, after) || w.view().Plan().Number != plan.Number {
		t.Errorf("n14 went from %+v to %+v:\n%s", before, after, w.journal())
	}
	w.wantProblem("same name", "n14", sender.id().String())
}

func TestLinkWithoutUnicastIsUnusable(t *testing.T) {
	w := settled(t)
	r := w.get("n14")
	report := r.Report
	report.Links = append([]wire.Link{}, r.Links...)
	report.Links[0].Fault = wire.FaultNoUnicast
	w.mesh.Receive(r.id(), &report, w.now)
	w.runController()
	if got := len(w.view().Topology().Links); got != 59 {
		t.Errorf("%d links, want 59", got)
	}
	w.wantProblem("n14", "no-unicast")
}

func TestClashesAreReportedAndNeverMerged(t *testing.T) {
	prefixes := func(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
	w := settled(t, func(w *world) {
		w.get("n1").Interfaces = []wire.Interface{{Name: "a", MAC: [6]byte{2, 1}}, {Name: "tunnel"}}
		w.get("n2").Interfaces = w.get("n1").Interfaces
		w.get("n3").Prefixes, w.get("n4").Prefixes = prefixes("10.64.3.0/24"), prefixes("10.64.3.7/32")
		w.get("n5").Prefixes, w.get("n7").Networks = prefixes("10.64.5.0/24"), prefixes("10.64.5.0/24")
		w.get("n8").Networks, w.get("n9").Networks = prefixes("10.64.8.0/24"), prefixes("10.64.8.0/24")
		w.get("n10").Prefixes = prefixes("8.8.8.0/24")
		w.get("n11").Name, w.get("n12").Name = "\x1b[2JOpenWrt", "\x1b[2JOpenWrt"
	})
	w.wantProblem("n1 and n2", "02:01:00:00:00:00")
	w.wantProblem("n3 (10.64.3.0/24)", "n4 (10.64.3.7/32)")
	w.wantProblem("n5 (10.64.5.0/24)", "n7 (connected to")
	w.wantProblem("n10", "8.8.8.0/24", "refused")
	w.wantProblem("same name", `\x1b[2JOpenWrt`, w.routers[11].id().String(), w.routers[12].id().String())
	if s := w.status(); len(s.Problems) != 5 || s.Online() != 36 || len(w.node("n10").Prefixes) > 0 {
		t.Errorf("%d online, with problems %v", s.Online(), s.Problems)
	}
}

func TestSecondRouterWithTheSameKeyIsRefused(t *testing.T) {
	w := settled(t)
	r := w.get("n14")
	clone := wire.Report{Name: "n14", Boot: 2} // so alike that only its return can give it away
	if err := w.mesh.Connect(r.key, &clone, w.now); err != nil {
		t.Fatalf("a new run could be a restart, but got %v", err)
	}
	r.connected = false
	for range 5 {
		w.run(5 * time.Second)
		if w.mesh.Connect(r.key, &clone, w.now) == nil {
			t.Fatal("the clone displaced the first router again")
		}
	}
	w.settle(time.Second)
	w.wantProblem("n14 and n14", "same key")

	r.dead = true
	w.run(5 * time.Second)
	if err := w.mesh.Connect(r.key, &clone, w.now); err != nil {
		t.Errorf("with the first router gone, got %v", err)
	}
}

func TestTableOfNodesIsLimited(t *testing.T) {
	w := newWorld(t, meshgen.Grid(3), func(w *world) { w.settings.MaxNodes = 8 })
	if s := w.settle(20 * time.Second); len(s.Nodes) != 8 {
		t.Errorf("%d nodes enrolled, want 8", len(s.Nodes))
	}
	w.wantProblem("max_nodes")
}

func TestObserversArePlannedForButSentNothing(t *testing.T) {
	w := settled(t, func(w *world) {
		for _, r := range w.routers {
			r.Observing, r.Portal = true, true
		}
	})
	s := w.status()
	if w.sent > 0 || s.Gateways[0].PlannedLoad != 18 || w.node("n14").Forest.Planned == "" || s.Plan.Bridges == 0 {
		t.Errorf("sent %d plans; status has %+v and %+v", w.sent, s.Plan, s.Gateways)
	}
}

func TestRelaySettings(t *testing.T) {
	w := settled(t, func(w *world) {
		w.token.Mode = wire.ModeBridge
		w.get("n7").NeverBridge, w.get("n28").BridgeCost = true, 100
		w.settings.Nodes = []configs.Node{{Name: "n14", NeverBridge: new(true)}, {Name: "n21", BridgeCost: new(100.0)}}
	})
	for _, name := range []string{"n7", "n28", "n14", "n21"} {
		if n := w.node(name); n.PlannedRole != "leaf" || n.Gateway.Planned != "" {
			t.Errorf("%s is a %s with gateway %q, want a leaf with none", name, n.PlannedRole, n.Gateway.Planned)
		}
	}
	if !w.get("n14").plan.NeverBridge {
		t.Error("the agent was not told that it is never a relay")
	}
}

// Whatever happens, once it stops, the plan spans exactly the routers that can be reached.
func TestRandomFaultsAlwaysSettle(t *testing.T) {
	for seed := range seeds(8) {
		g := meshgen.Geometric{Nodes: 16, Degree: 4, Gateways: 3, ETX: true, Seed: seed}.Connected()
		w, random := newWorld(t, g, func(w *world) { w.settings.HoldDown = time.Second }), rand.New(rand.NewPCG(seed, 1))
		for range 60 {
			r, l := w.routers[1+random.IntN(15)], g.Links[random.IntN(len(g.Links))]
			switch random.IntN(9) {
			case 0:
				w.cut(string(l.Source), string(l.Target))
			case 1, 2:
				w.link(string(l.Source), string(l.Target), l.Cost)
			case 3:
				r.dead = true
			case 4, 5:
				r.dead, r.connected, r.plan, r.Boot = false, false, wire.Plan{}, r.Boot+1
			case 6:
				if r.Uplink != nil {
					w.setUplink(r.Name, !r.Uplink.Up)
				}
			case 7:
				w.restart()
			case 8:
				action := []api.Action{api.Drain, api.Undrain, api.Forget}[random.IntN(3)]
				_ = w.try(action, api.Order{Node: r.Name}, w.commit) // some are rightly refused
			}
			w.run(time.Duration(random.IntN(8)) * tick)
		}
		w.run(time.Second)
		w.settle(time.Minute)
		for _, r := range w.routers {
			n := w.node(r.Name)
			if reached := !r.dead && r.Backbone.Root != 0; n.Online != reached || n.Online && n.Gateway.Planned != n.Gateway.Actual {
				t.Errorf("seed %d: %s is reached: %v; but the controller has %+v\n%s", seed, r.Name, reached, n, w.journal())
			}
		}
	}
}
