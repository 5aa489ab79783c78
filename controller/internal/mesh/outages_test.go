package mesh_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// sketch builds a settled mesh from links such as "a-b". The first router is the portal, and west and east are gateways.
func sketch(t *testing.T, links string, adjust ...func(*world)) *world {
	g := &topology.Graph{}
	for link := range strings.FieldsSeq(links) {
		a, b, _ := strings.Cut(link, "-")
		for _, name := range []string{a, b} {
			if !slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return string(n.ID) == name }) {
				g.Nodes = append(g.Nodes, topology.Node{ID: topology.NodeID(name), Gateway: name == "west" || name == "east"})
			}
		}
		g.Links = append(g.Links, topology.Link{Source: topology.NodeID(a), Target: topology.NodeID(b), Cost: 1})
	}
	w := newWorld(t, g, adjust...)
	w.settle(time.Minute)
	return w
}

func (w *world) wantProblems(want ...string) {
	w.Helper()
	var got []string
	for _, p := range w.status().Problems {
		got = append(got, p.Text)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		w.Errorf("the problems are\n%q, want\n%q", got, want)
	}
}

func (w *world) wantHealth(level api.Level, headline string) {
	w.Helper()
	if got := w.status().Health; got != (api.Health{Level: level, Headline: headline}) {
		w.Errorf("the health is %v, want %s: %s", got, level, headline)
	}
}

// told counts the events that hold the text.
func (w *world) told(text string) (count int) {
	for _, e := range w.view().Events() {
		if e.Kind != api.EventPlan && strings.Contains(e.Text, text) {
			count++
		}
	}
	return count
}

func cutting(links string) func(*world) {
	return func(w *world) {
		for link := range strings.FieldsSeq(links) {
			a, b, _ := strings.Cut(link, "-")
			w.cut(a, b)
		}
	}
}

func killing(name string) func(*world) { return func(w *world) { w.get(name).dead = true } }

func TestEachFailureIsOneProblemThatSaysOnlyWhatIsKnown(t *testing.T) {
	type steps = []func(*world)
	for name, c := range map[string]struct {
		mesh     string
		faults   steps
		headline string
		problems []string
	}{
		"a split": {"west-a a-b b-c c-east", steps{cutting("a-b")}, "3 routers out of reach",
			[]string{"b, c and east are out of reach: the link between a and b is down, or b has failed"}},
		"a ring that is cut twice": {"west-a a-b b-c c-d d-west", steps{cutting("a-b c-d")}, "2 routers out of reach",
			[]string{"b and c are out of reach: the links between a and b and between c and d are down, or b and c have failed"}},
		"a link that broke earlier": {"west-a a-b b-c c-d d-west", steps{cutting("a-b"), cutting("c-d")}, "2 routers out of reach",
			[]string{"b and c are out of reach: the link between c and d is down, or c has failed"}},
		"a relay that two have lost": {"west-a west-b a-hub b-hub hub-c c-d", steps{killing("hub")}, "1 router offline, 2 out of reach",
			[]string{"hub is offline, and c and d are out of reach behind it"}},
		"a router that two have lost": {"west-a west-b a-c b-c", steps{killing("c")}, "1 router offline",
			[]string{"c is offline; repair it, or drain or forget it"}},
		"a leaf": {"west-a a-b", steps{cutting("a-b")}, "1 router offline",
			[]string{"b is offline, or the link between a and b is down; check it and its link, or drain or forget it"}},
		"a radio": {"west-a a-b a-c", steps{cutting("a-b a-c")}, "2 routers out of reach",
			[]string{"b and c are out of reach: the links to them from a (mesh0) are down, or b and c have failed"}},
		"two deaths": {"west-a west-b a-c b-c c-d d-a d-b", steps{killing("c"), killing("d")}, "2 routers offline",
			[]string{"c is offline; repair it, or drain or forget it", "d is offline; repair it, or drain or forget it"}},
		"a split that takes the gateway": {"a-b b-c c-east", steps{cutting("b-c")}, "2 routers have no gateway",
			[]string{"c and east are out of reach: the link between b and c is down, or c has failed; so a and b have no gateway"}},
		"a revocation": {"west-a a-b b-c", steps{func(w *world) { w.order(api.Revoke, "a") }}, "2 routers out of reach",
			[]string{"b and c are out of reach behind a, which the mesh does not admit"}},
		"the portal's connection": {"west-a a-b", steps{func(w *world) {
			for _, r := range w.routers {
				r.mute = true
			}
		}}, "no router in reach", []string{"a, b and west are out of reach: the controller has lost the portal west"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := sketch(t, c.mesh)
			w.wantHealth(api.LevelGood, "settled")
			for _, fault := range c.faults {
				fault(w)
				w.run(time.Minute)
			}
			w.wantHealth(api.LevelAlarm, c.headline)
			w.wantProblems(c.problems...)
			w.restart()
			w.run(time.Minute)
			w.wantProblems(c.problems...)
		})
	}
}

func TestRoutersBeyondASplitAreOutOfReachUntilItHeals(t *testing.T) {
	w := sketch(t, "west-a a-b b-c c-east")
	w.cut("a", "b")
	w.run(time.Second)
	s, c := w.status(), w.node("c")
	if !c.OutOfReach || c.Online || c.Backbone.Last != w.node("b").ID || c.Gateway.Last != w.node("east").ID || c.Backbone.Actual != "" {
		t.Errorf("c is %+v", c)
	}
	if len(s.Cuts) != 1 || len(s.Cuts[0].Nodes) != 3 || s.Cuts[0].Router != "" || s.Cuts[0].Links[0].From.Name != "a" || s.Cuts[0].Links[0].To.Name != "b" {
		t.Errorf("the cuts are %+v", s.Cuts)
	}
	if s.Gateways[0].State != api.GatewayUnreachable || w.told("offline")+w.told("east is down") > 0 || strings.Contains(w.journal(), "out of service") || w.told("out of reach") != 2 {
		t.Errorf("east is %s, and the events:\n%s", s.Gateways[0].State, w.journal())
	}
	w.wantPath("c", "", "", "out of reach: the link between a and b is down")

	w.get("c").dead = true
	w.link("a", "b", 1)
	w.run(time.Minute)
	w.wantProblems("c and east are out of reach: the link between b and c is down, or c has failed")
	w.get("c").dead = false
	w.settle(5 * time.Minute)
	if w.wantHealth(api.LevelGood, "settled"); len(w.status().Cuts)+len(w.status().BrokenLinks) > 0 {
		t.Errorf("once healed: %+v", w.status())
	}
}

func TestSplitIsNamedWhereBothPartsReachTheController(t *testing.T) {
	w := sketch(t, "west-a a-b b-c", func(w *world) { w.get("c").Portal = true })
	w.cut("b", "c")
	w.run(time.Minute)
	w.wantHealth(api.LevelAlarm, "1 router has no gateway")
	w.wantProblem("the mesh is split, as the link between b and c is down; so c has no gateway")
}

func TestNoInternetIsAnAlarmAndOneProblem(t *testing.T) {
	w := sketch(t, "west-a a-east")
	w.setUplink("west", false)
	w.get("west").Problems = []string{"uplink wan is down"}
	w.settle(time.Minute)
	w.wantHealth(api.LevelWarning, "1 problem")
	w.setUplink("east", false)
	w.step(tick)
	w.wantHealth(api.LevelAlarm, "no Internet")
	w.run(15 * time.Second)
	w.wantProblems("no Internet, as no uplink works. east: its uplink is down. west: uplink wan is down")

	sketch(t, "a-b").wantHealth(api.LevelWarning, "no Internet, as no router is a gateway")
	sketch(t, "a-b", func(w *world) { w.token.Mode = wire.ModeBridge }).wantHealth(api.LevelGood, "settled")
}

func TestHealthIsUnknownUntilARestartedControllerHearsARouter(t *testing.T) {
	w := sketch(t, "west-a")
	w.restart()
	w.mesh.Advance(w.now)
	w.wantHealth(api.LevelUnknown, "waiting for reports")
}

func TestBrokenLinkIsRememberedForADayAcrossRestarts(t *testing.T) {
	w := sketch(t, "west-a a-b b-west a-c")
	w.cut("a", "b")
	w.run(time.Second)
	lost := w.now
	w.step(2 * time.Hour)
	w.restart()
	w.run(time.Minute)
	broken := w.status().BrokenLinks
	if len(broken) != 1 || broken[0].From.Name != "a" || broken[0].To.Name != "b" || lost.Sub(broken[0].DownSince).Abs() > 2*time.Second {
		t.Fatalf("lost at %v, and listed as %+v", lost, broken)
	}
	w.link("a", "b", 1)
	w.run(time.Second)
	if w.told("a and b is up") != 1 || len(w.status().BrokenLinks) > 0 {
		t.Errorf("once mended:\n%s", w.journal())
	}
	cutting("a-b a-c")(w)
	w.run(time.Second)
	w.step(25 * time.Hour)
	if broken := w.status().BrokenLinks; len(broken) != 1 || broken[0].To.Name != "c" {
		t.Errorf("after a day, want only the link to the missing router: %+v", broken)
	}
}

func TestWeakLinkThatWasSaidToBeDownIsSaidToBeUp(t *testing.T) {
	w := sketch(t, "west-a a-b", func(w *world) { w.link("a", "b", 8) })
	for range 3 {
		w.cut("a", "b")
		w.link("west", "b", 1)
		w.run(time.Minute)
		w.link("a", "b", 8)
		w.run(time.Minute)
	}
	if w.told("a and b is down") != 1 || w.told("a and b is up") != 1 {
		t.Errorf("want one of each, and silence once it is a spare: %v", w.view().Events().Find(journal.Filter{}, 50))
	}
}

func TestForestRoleIsNotTheBackbones(t *testing.T) {
	w := sketch(t, "a-b b-c c-east")
	for name, want := range map[string]string{"a": "leaf", "b": "relay", "east": "gateway"} {
		if got := w.node(name).ForestRole; got != want {
			t.Errorf("%s is a %s, want %s", name, got, want)
		}
	}
}

func TestExportedTopologyGivesEachRouterItsShareOfTheLine(t *testing.T) {
	w := sketch(t, "west-a west-b west-c west-d west-e west-f", func(w *world) { w.get("west").Uplink.Capacity = 10 })
	var file bytes.Buffer
	if err := w.view().WriteNetJSON(&file); err != nil {
		t.Fatal(err)
	}
	g, _, err := topology.Read(&file, topology.ReadOptions{})
	if err != nil {
		t.Fatal(err)
	}
	plan, err := compute.Solve(t.Context(), g, compute.Options{Objective: "throughput", Iterations: 100})
	if err != nil || math.Abs(plan.Rate-10.0/7) > 0.01 {
		t.Errorf("seven routers that share 10 Mbit/s get %v each: %v", plan.Rate, err)
	}
}
