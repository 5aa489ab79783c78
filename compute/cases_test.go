package compute_test

import (
	"errors"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// sketch builds a mesh from words such as "a-b", "a-b:2.5" for a cost, and "a" for
// a lone node. A name in capitals is a gateway.
func sketch(words string) *topology.Graph {
	mesh := &topology.Graph{}
	for word := range strings.FieldsSeq(words) {
		ends, price, _ := strings.Cut(word, ":")
		names := strings.Split(ends, "-")
		for _, name := range names {
			if nodeIn(mesh, id(name)) == nil {
				mesh.Nodes = append(mesh.Nodes, topology.Node{ID: id(name), Gateway: name == strings.ToUpper(name)})
			}
		}
		cost, err := strconv.ParseFloat(price, 64)
		if err != nil {
			cost = 1
		}
		if len(names) == 2 {
			mesh.Links = append(mesh.Links, topology.Link{Source: id(names[0]), Target: id(names[1]), Cost: cost})
		}
	}
	return mesh
}

func nodeIn(mesh *topology.Graph, name id) *topology.Node {
	if i := slices.IndexFunc(mesh.Nodes, func(n topology.Node) bool { return n.ID == name }); i >= 0 {
		return &mesh.Nodes[i]
	}
	return nil
}

func quickly(t *testing.T, mesh *topology.Graph, opts compute.Options) *compute.Plan {
	t.Helper()
	opts.Iterations = 1000
	return solve(t, mesh, opts)
}

func wantBreach(t *testing.T, plan *compute.Plan, constraint string, impossible bool, text string) {
	t.Helper()
	if !slices.ContainsFunc(plan.Breaches, func(b compute.Breach) bool {
		return b.Constraint == constraint && b.Impossible == impossible && strings.Contains(b.Message, text)
	}) || plan.Optimal || plan.Gap != nil {
		t.Errorf("breaches %+v and gap %v, want %s with %q and no gap", plan.Breaches, plan.Gap, constraint, text)
	}
}

func TestTinyAndBrokenMeshes(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, opts compute.Options) {
		for _, words := range []string{"G", "G-a", "G-H", "G a", "G-a a-b H-c x-y y-z lone"} {
			mesh := sketch(words)
			plan := quickly(t, mesh, opts)
			audit(t, newOracle(mesh, opts), plan)
			if len(plan.Breaches) > 0 || len(mesh.Nodes) <= 2 && !plan.Optimal {
				t.Errorf("%q: plan %+v", words, plan)
			}
		}
	})
	if plan := quickly(t, &topology.Graph{}, compute.Options{}); len(plan.Parents) != 0 || plan.Value != 0 {
		t.Errorf("an empty mesh has the plan %+v", plan)
	}
	if plan := quickly(t, sketch("G-a x-y lone"), compute.Options{}); plan.Objective != "balance" || !slices.Equal(plan.Unreachable, []id{"x", "y", "lone"}) {
		t.Errorf("%s leaves out %v", plan.Objective, plan.Unreachable)
	}
	if _, err := compute.Solve(t.Context(), sketch("a-b"), compute.Options{Objective: "forest"}); !errors.Is(err, compute.ErrNoGateway) {
		t.Errorf("a forest without gateways gives %v", err)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for want, opts := range map[string]compute.Options{
		`unknown objective "tree"; use one of mab,`: {Objective: "tree"},
		`no algorithm "glbr"; use one of window,`:   {Objective: "mab", Algorithm: "glbr"},
		"fairness 1.5 is out of range":              {Fairness: new(1.5)},
		"detour NaN is out of range":                {Detour: new(math.NaN())},
		"weak-link threshold -1":                    {WeakLink: new(-1.0)},
		"time -1ns is negative":                     {Time: -1},
		"iterations -1 is negative":                 {Iterations: -1},
		`unknown tabu preset "E"`:                   {Tabu: compute.Tabu{Preset: "E"}},
		"must not be negative":                      {Tabu: compute.Tabu{K: -1}},
	} {
		wantError(t, opts.Validate(), want)
		_, err := compute.Solve(t.Context(), square(), opts)
		wantError(t, err, want)
	}
	for want, spoil := range map[string]func(*topology.Graph){
		`"church" appears twice`:      func(g *topology.Graph) { g.Nodes[1].ID = "church" },
		"has no id":                   func(g *topology.Graph) { g.Nodes[1].ID = "" },
		`node "school": demand`:       func(g *topology.Graph) { g.Nodes[1].Demand = new(-1.0) },
		"that is not in the mesh":     func(g *topology.Graph) { g.Links[0].Target = "moon" },
		`"church" to "school": cost `: func(g *topology.Graph) { g.Links[0].Cost = math.Inf(1) },
	} {
		mesh := square()
		spoil(mesh)
		_, err := compute.Solve(t.Context(), mesh, compute.Options{})
		wantError(t, err, want)
	}
}

func TestImpossibleConstraintsNameTheCause(t *testing.T) {
	mesh := sketch("a-b b-c")
	nodeIn(mesh, "b").NeverBridge = true
	wantBreach(t, quickly(t, mesh, compute.Options{}), "can_bridge", true, `"b" may not relay, but serves others that have no other way`)

	mesh = sketch("G-a a-b a-c b-c")
	mesh.Links[0].Capacity = 2
	for _, objective := range []string{"forest", "balance"} {
		wantBreach(t, quickly(t, mesh, compute.Options{Objective: objective}), "capacity", true, `from "a" to "G" carries 3, over its capacity of 2`)
	}

	// The branches can only be 1 and 3, so the index is 16/20.
	plan := quickly(t, sketch("G-a G-b b-c b-d c-d"), compute.Options{Objective: "forest"})
	wantBreach(t, plan, "fairness", true, `not reached at gateway "G": the fairest plan found has 0.800; every plan leaves some gateway under 0.801`)

	plan = quickly(t, sketch("G-a H-b"), compute.Options{Pinned: map[id]id{"a": "H"}})
	wantBreach(t, plan, "pinned", true, "not a gateway that it can reach")

	plan = quickly(t, sketch("G-a a-b"), compute.Options{Drained: []id{"a"}})
	wantBreach(t, plan, "drained", true, `"a" is drained`)
}

func TestWeakLinksServeOnlyWhatHasNoOtherWay(t *testing.T) {
	// One bridge would do, over weak links. Only far needs one, and takes its better.
	mesh := sketch("hub-a hub-b hub-c:4 b-c hub-far:9 a-far:5")
	mesh.Metric = topology.MetricETX
	for _, algorithm := range algorithmsOf(t, "mab") {
		plan := quickly(t, mesh, compute.Options{Objective: "mab", Algorithm: algorithm, Roots: []id{"hub"}})
		if want := (compute.Parents{"hub": "", "a": "hub", "b": "hub", "c": "b", "far": "a"}); !maps.Equal(plan.Parents, want) || len(plan.Breaches) > 0 {
			t.Errorf("%s gives %v, %v", algorithm, plan.Parents, plan.Breaches)
		}
	}
	lifted := quickly(t, mesh, compute.Options{Objective: "mab", WeakLink: new(0.0)})
	judged, err := compute.Evaluate(mesh, lifted.Parents, compute.Options{Objective: "mab"})
	if err != nil || lifted.Value != 1 {
		t.Fatalf("without a threshold: %v bridges, %v", lifted.Value, err)
	}
	wantBreach(t, judged, "weak_link", false, "there is a better way")
	if mesh.Metric = ""; quickly(t, mesh, compute.Options{Objective: "mab"}).Value != 1 {
		t.Error("costs that are not ETX have a threshold")
	}
}

func TestEqualBridgesPreferGoodLinks(t *testing.T) {
	// Either hub could be the only bridge, and ADD takes the first.
	mesh := sketch("poor-good poor-a:2 poor-b:2 poor-c:2 good-a good-b good-c")
	if plan := quickly(t, mesh, compute.Options{}); !slices.Equal(plan.Bridges, []id{"good"}) {
		t.Errorf("bridges %v", plan.Bridges)
	}
}

func TestBalanceWeighsUplinksWithinTheDetour(t *testing.T) {
	mesh := sketch("G-a G-b G-c G-d H-a:2 H-b:2 H-c:2 H-d:2")
	nodeIn(mesh, "G").UplinkCapacity, nodeIn(mesh, "H").UplinkCapacity = 1, 2
	for detour, want := range map[float64]float64{0.5: 5, 1: 2} {
		if plan := quickly(t, mesh, compute.Options{Detour: &detour}); plan.Value != want || !plan.Optimal {
			t.Errorf("detour %v: peak %v, want a proven %v", detour, plan.Value, want)
		}
	}
	plan := quickly(t, mesh, compute.Options{Drained: []id{"H"}, Pinned: map[id]id{"a": "G"}})
	if plan.Value != 5 || len(plan.Breaches) > 0 {
		t.Errorf("a drained gateway: peak %v, %v", plan.Value, plan.Breaches)
	}
	if plan = quickly(t, mesh, compute.Options{Detour: new(0.0), Pinned: map[id]id{"a": "H"}}); plan.GatewayOf["a"] != "H" || len(plan.Breaches) > 0 {
		t.Errorf("a pin does not outrank the detour: %v, %v", plan.GatewayOf, plan.Breaches)
	}
}

func TestBalanceBoundKnowsWhatCannotBeSplit(t *testing.T) {
	// An even split would be 4 and 4, but all six hang from x.
	if plan := quickly(t, sketch("G-x H-x x-a x-b a-b a-c b-d c-e d-e"), compute.Options{}); plan.Value != 7 || !plan.Optimal {
		t.Errorf("peak %v with the bound %v, want a proven 7", plan.Value, *plan.Bound)
	}
}

func TestBackupsAreOrdered(t *testing.T) {
	mesh := sketch("G-p G-cheap G-dear H-other v-p v-other v-dear:2 v-cheap:1.5 v-child")
	parents := compute.Parents{"p": "G", "cheap": "G", "dear": "G", "other": "H", "v": "p", "child": "v"}
	plan, err := compute.Evaluate(mesh, parents, compute.Options{})
	if err != nil || !slices.Equal(plan.Backups["v"], []id{"cheap", "dear", "other"}) {
		t.Errorf("plan %+v, %v; want v's own gateway first, by cost", plan, err)
	}
}
