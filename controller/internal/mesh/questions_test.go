package mesh_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// valley is the chain west-a-b-east between two gateways, with the spur b-c-d.
func valley(t *testing.T) *world {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "west", Gateway: true}, {ID: "a"}, {ID: "b"}, {ID: "east", Gateway: true}, {ID: "c"}, {ID: "d"}}}
	for _, pair := range [][2]topology.NodeID{{"west", "a"}, {"a", "b"}, {"b", "east"}, {"b", "c"}, {"c", "d"}} {
		g.Links = append(g.Links, topology.Link{Source: pair[0], Target: pair[1], Cost: 1})
	}
	w := newWorld(t, g, func(w *world) { w.link("b", "c", 2.5) })
	w.settle(time.Minute)
	return w
}

func (w *world) wantPath(from, to, hops, reason string) *api.Path {
	w.Helper()
	path, err := w.view().Path(from, to)
	if err != nil {
		w.Fatal(err)
	}
	var names []string
	for _, hop := range path.Hops {
		names = append(names, hop.To.Name)
	}
	if got := strings.Join(names, " "); got != hops || !strings.Contains(path.Reason, reason) {
		w.Errorf("from %s to %q: by %q, as %q; want %q and %q", from, to, got, path.Reason, hops, reason)
	}
	return path
}

func TestPathGivesItsHopsBottleneckAndReason(t *testing.T) {
	w := valley(t)
	if path := w.wantPath("d", "", "c b east", "no path to any gateway costs much less"); path.Bottleneck.Hop != 1 || path.Cost != 4.5 {
		t.Errorf("the bottleneck is %+v, and the cost %v", path.Bottleneck, path.Cost)
	}
	w.wantPath("east", "d", "b c d", "the backbone joins them")
	w.wantPath("west", "", "", "own uplink")
	w.order(api.Drain, "east")
	w.settle(time.Minute)
	w.wantPath("b", "", "a west", "the path to gateway east costs 1.00 against 2.00, but east is drained")
	w.order(api.Undrain, "east")
	w.order(api.Pin, "a", "east")
	w.settle(time.Minute)
	w.wantPath("a", "", "b east", "a is pinned to east")
	w.get("d").dead = true
	w.step(tick)
	if w.wantPath("a", "d", "", "d is offline").Arrives {
		t.Error("packets reach a dead router")
	}
}

func TestLinksAreListedOnceAndWorstFirst(t *testing.T) {
	w := valley(t)
	w.link("a", "east", 1.5)
	w.settle(time.Minute)
	w.cut("a", "b")
	w.settle(time.Minute)
	var got []string
	for _, l := range w.view().Links(nil) {
		got = append(got, fmt.Sprintf("%s-%s %s %v", l.From.Name, l.To.Name, l.State, l.Cost))
	}
	if want := "a-b down 0, b-c up 2.5, a-east up 1.5, a-west up 1, b-east up 1, c-d up 1"; strings.Join(got, ", ") != want {
		t.Errorf("got %q", got)
	}
}

func TestRouterThatStaysOfflineIsAProblemUnlessDrained(t *testing.T) {
	w := valley(t)
	w.get("d").dead = true
	seen := w.node("d").LastSeen
	w.run(w.settings.HoldDown - 2*time.Second)
	if problems := w.status().Problems; len(problems) > 0 {
		t.Errorf("within the hold-down: %v", problems)
	}
	w.run(4 * time.Second)
	w.wantProblem("d is offline")
	w.restart()
	w.run(time.Minute)
	w.wantProblem("d is offline")
	if got := w.node("d").LastSeen; !got.Equal(seen) || got.IsZero() {
		t.Errorf("last seen at %v, want %v", got, seen)
	}
	w.order(api.Drain, "d")
	if problems := w.status().Problems; len(problems) > 0 {
		t.Errorf("once drained: %v", problems)
	}
}

func TestEarlierPlansAreKeptAcrossARestart(t *testing.T) {
	w := valley(t)
	plans := []*api.Plan{w.view().Plan()}
	for _, change := range []func(){func() { w.order(api.Drain, "east") }, func() { w.get("d").dead = true }, func() { w.get("d").dead = false }} {
		change()
		w.run(5 * time.Second)
		plans = append(plans, w.view().Plan())
	}
	w.restart()
	for _, want := range plans {
		if got, err := w.view().EarlierPlan(want.Number); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v and %v, want %+v", got, err, want)
		}
	}
	if _, err := w.view().EarlierPlan(99); !errors.Is(err, model.ErrNoSuchPlan) {
		t.Errorf("a plan to come gave %v", err)
	}
}

func TestEventsArePickedByTimeAndRouter(t *testing.T) {
	w := valley(t)
	w.order(api.Drain, "d")
	w.run(time.Minute)
	since := w.now
	w.order(api.Undrain, "d")
	w.order(api.Drain, "a")
	d, _ := w.view().Named("d")
	if got := w.view().Events().Find(journal.Filter{Since: since, Nodes: d}, 10); len(got) != 1 || got[0].Text != "d is no longer drained" {
		t.Errorf("got %v", got)
	}
}

func TestPreviewForetellsAnOrderAndChangesNothing(t *testing.T) {
	w := valley(t)
	names, before := w.status().Names(), w.status()
	preview := func(name string) (moved, cutOff []string) {
		p, err := w.view().Preview(t.Context(), planner.Planner{Settings: w.settings, Iterations: searchSteps}, 1, api.Drain, api.Order{Node: name})
		if err != nil {
			t.Fatal(err)
		}
		for _, move := range p.Moves {
			if move.Gateway != nil {
				moved = append(moved, names[move.Node])
			}
		}
		for _, id := range p.CutOff {
			cutOff = append(cutOff, names[id])
		}
		return moved, cutOff
	}
	for name, want := range map[string]string{"east": "[b c d east] []", "b": "[] [c d]", "a": "[] []"} {
		if moved, cutOff := preview(name); fmt.Sprint(moved, cutOff) != want {
			t.Errorf("draining %s would move %v and cut off %v; want %s", name, moved, cutOff, want)
		}
	}
	if !reflect.DeepEqual(w.status(), before) {
		t.Error("a preview changed the mesh")
	}
}

func TestDrainedGatewayTellsOfItsLastConnection(t *testing.T) {
	w := valley(t)
	w.order(api.Drain, "east")
	for _, count := range []uint32{2, 0} {
		w.get("east").Uplink = &wire.Uplink{Up: true, Connections: &count}
		w.settle(time.Minute)
		told := strings.Contains(w.journal(), "no connection passes the drained gateway east")
		if got := w.status().Gateways[0].Connections; *got != count || told != (count == 0) {
			t.Errorf("with %d connections, the status has %d, and the events:\n%s", count, *got, w.journal())
		}
	}
}

func TestCloneNeverReplacesTheOriginal(t *testing.T) {
	w := valley(t)
	original := w.get("d")
	clone := original.Report
	clone.Name, clone.Boot = "clone", 2
	connect := func() (err error) {
		for undecided := true; undecided; w.step(tick) {
			err = w.mesh.Connect(original.key, &clone, w.now)
			undecided = mesh.Undecided(err)
		}
		return err
	}
	if err := connect(); err == nil || w.node("d").Name != "d" {
		t.Errorf("the clone got %v, and the status names %s", err, w.node("d").Name)
	}
	w.wantProblem("d and clone have the same key")

	original.dead = true
	if err := connect(); err != nil {
		t.Errorf("a replacement for a dead router got %v", err)
	}
}
