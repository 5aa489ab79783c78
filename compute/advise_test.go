package compute_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func advise(t *testing.T, mesh *topology.Graph, opts compute.Options, faint ...compute.Link) *compute.Advice {
	t.Helper()
	if opts.Time == 0 {
		opts.Time = 20 * time.Millisecond
	}
	advice, err := compute.Advise(t.Context(), mesh, opts, faint...)
	if err != nil {
		t.Fatal(err)
	}
	return advice
}

func edited(mesh *topology.Graph, edit func(*topology.Graph)) *topology.Graph {
	g := *mesh
	g.Nodes, g.Links = slices.Clone(mesh.Nodes), slices.Clone(mesh.Links)
	edit(&g)
	return &g
}

func plannedRate(t *testing.T, mesh *topology.Graph, edit func(*topology.Graph)) float64 {
	return planForThroughput(t, edited(mesh, edit), compute.Options{Iterations: 1000}).Rate
}

func wantRate(t *testing.T, what string, advised, planned float64) {
	t.Helper()
	if math.Abs(advised/planned-1) > 0.02 {
		t.Errorf("%s is said to give %.4f, but a plan gives %.4f", what, advised, planned)
	}
}

func TestAdviceAgreesWithPlanningEverySite(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		mesh := meshgen.Geometric{Nodes: 18, Degree: 5, Gateways: 1 + int(seed%2), ETX: true, Seed: seed}.Connected()
		advice := advise(t, mesh, compute.Options{Time: 200 * time.Millisecond})
		wantRate(t, "the mesh", advice.Rate, plannedRate(t, mesh, func(*topology.Graph) {}))
		var best, advised float64
		for i, n := range mesh.Nodes {
			rate := plannedRate(t, mesh, func(g *topology.Graph) { g.Nodes[i].Gateway = true })
			if best = max(best, rate); n.ID == advice.Gateways[0].Node {
				advised = rate
			}
		}
		wantRate(t, "the first site", advice.Gateways[0].Rate, advised)
		if advised < 0.98*best {
			t.Errorf("seed %d: the first site gives %.4f, and the best %.4f", seed, advised, best)
		}
	}
}

func TestAdviceNamesTheLinkThatHoldsAllBack(t *testing.T) {
	mesh := sketch("G-a a-b:2.8 b-c b-d c-d G-e:1.5")
	mesh.Metric = topology.MetricETX
	advice := advise(t, mesh, compute.Options{})
	mend, radio := advice.Links[0], advice.Radios[0]
	if mend.Source != "a" || mend.Target != "b" || mend.NewCapacity != 20 || !near(mend.Capacity, 20/2.8) || !near(mend.Gain, mend.Rate/advice.Rate-1) {
		t.Fatalf("the first link is %+v", mend)
	}
	wantRate(t, "mending it", mend.Rate, plannedRate(t, mesh, func(g *topology.Graph) { g.Links[1].Cost = 1 }))
	wantRate(t, "the first radio", radio.Rate, plannedRate(t, mesh, func(g *topology.Graph) {
		g.Links = append(g.Links, topology.Link{Source: radio.Source, Target: radio.Target, Cost: 1, Channel: "own"})
	}))
	if sound := advise(t, sketch("G-a a-b"), compute.Options{}); len(sound.Links) > 0 {
		t.Errorf("perfect links are to be mended: %+v", sound.Links)
	}
}

func TestNewLinksArePlausible(t *testing.T) {
	const chain = "G-a H-a G-H a-b b-c"
	placed := sketch(chain + " H-d")
	for name, at := range map[id][2]float64{"G": {0, 0}, "H": {0, 1}, "a": {1, 0}, "b": {2, 0}, "c": {2, 1}, "d": {1, 1.5}} {
		nodeIn(placed, name).Position = &topology.Position{X: at[0] / 1000, Y: at[1] / 1000, Geographic: true}
	}
	lossy := sketch(chain + " c-H:9")
	lossy.Metric = topology.MetricETX
	tunnels := sketch(chain)
	for i := range tunnels.Links {
		tunnels.Links[i].Type = "vpn"
	}
	for name, c := range map[string]struct {
		mesh  *topology.Graph
		faint []compute.Link
		want  string
	}{
		"by places":       {placed, nil, "c-d near 124 m: 2 past [a], 0 joined"},
		"by a weak link":  {lossy, nil, "c-H faint 0 m: 2 past [a], 0 joined"},
		"by hearing":      {sketch(chain), []compute.Link{{Source: "G", Target: "c"}, {Source: "c", Target: "gone"}}, "c-G faint 0 m: 2 past [a], 0 joined"},
		"by a guess":      {sketch(chain), nil, "b-G neighbour 0 m: 2 past [a], 0 joined"},
		"to an island":    {sketch(chain + " x-y y-z"), []compute.Link{{Source: "b", Target: "y"}}, "y-b faint 0 m: 0 past [], 3 joined"},
		"to another part": {sketch("G-a a-b H-c"), []compute.Link{{Source: "b", Target: "c"}}, "b-c faint 0 m: 2 past [G], 0 joined"},
		"not by tunnels":  {tunnels, nil, ""},
	} {
		got := ""
		if links := advise(t, c.mesh, compute.Options{}, c.faint...).NewLinks; len(links) > 0 {
			l := links[0]
			got = fmt.Sprintf("%s-%s %s %.0f m: %d past %v, %d joined", l.Source, l.Target, l.Basis, l.Metres, l.Protects, l.Bypasses, l.Connects)
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

// countServed counts the routers that reach a gateway, when a router or the link between two has failed.
func countServed(mesh *topology.Graph, failed []id) int {
	served := map[id]bool{}
	var reach func(id)
	reach = func(v id) {
		if served[v] || len(failed) == 1 && v == failed[0] {
			return
		}
		served[v] = true
		for _, l := range mesh.Links {
			if (l.Source == v || l.Target == v) && (!slices.Contains(failed, l.Source) || !slices.Contains(failed, l.Target)) {
				reach(l.Source)
				reach(l.Target)
			}
		}
	}
	for _, n := range mesh.Nodes {
		if n.Gateway {
			reach(n.ID)
		}
	}
	return len(served)
}

func TestAdviceOnOddMeshesKeepsItsWord(t *testing.T) {
	t.Parallel()
	proposed := 0
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 0))
		size := 1 + rng.IntN(14)
		mesh, opts := oddMesh(rng, size, rng.IntN(size), seed%2 == 0), compute.Options{Time: time.Millisecond}
		someone := func() id { return meshgen.ID(rng.IntN(size)) }
		switch seed % 5 {
		case 0:
			opts.Drained = []id{someone()}
		case 1:
			opts.Pinned = map[id]id{someone(): someone()}
		case 2:
			nodeIn(mesh, someone()).Gateway = false
		}
		advice := advise(t, mesh, opts, compute.Link{Source: someone(), Target: someone()}, compute.Link{Source: someone(), Target: someone()})
		if _, err := json.Marshal(advice); err != nil {
			t.Fatalf("seed %d: %v in %+v", seed, err, advice)
		}
		for i, s := range advice.Gateways {
			if nodeIn(mesh, s.Node).Gateway || slices.Contains(opts.Drained, s.Node) || i > 0 && s.Rate > advice.Gateways[i-1].Rate {
				t.Errorf("seed %d: the sites are %+v", seed, advice.Gateways)
			}
		}
		for _, l := range advice.NewLinks {
			built := edited(mesh, func(g *topology.Graph) { g.Links = append(g.Links, topology.Link{Source: l.Source, Target: l.Target}) })
			if saved := countServed(built, l.Bypasses) - countServed(mesh, l.Bypasses); saved != l.Protects+l.Connects || saved == 0 {
				t.Errorf("seed %d: %+v saves %d routers", seed, l, saved)
			}
			proposed++
		}
	}
	if proposed < 100 {
		t.Errorf("only %d new links were checked", proposed)
	}
}

func TestAdviceForPartsWithNoGateway(t *testing.T) {
	advice := advise(t, sketch("a-b b-c c-d d-e x-y y-z"), compute.Options{})
	first, island := advice.Gateways[0], advice.Islands[0]
	if advice.Rate != 0 || first.Node != "c" || first.Connects != 5 || first.Gain != 0 || island.Node != "y" || island.Connects != 3 {
		t.Errorf("got %+v", advice)
	}
	encoded, err := json.Marshal(advise(t, &topology.Graph{}, compute.Options{}))
	if want := `{"rate":0,"gateways":[],"islands":[],"links":[],"radios":[],"new_links":[]}`; err != nil || string(encoded) != want {
		t.Errorf("an empty mesh gives %s, %v", encoded, err)
	}
}

func TestAdviceIsRepeatableAndCanBeHurried(t *testing.T) {
	t.Parallel()
	mesh := meshgen.Geometric{Nodes: 60, Degree: 6, Gateways: 2, ETX: true}.Connected()
	var steps []int
	first := advise(t, mesh, compute.Options{Progress: func(p compute.Progress) { steps = append(steps, 100*p.Part/p.Parts) }})
	if diff := cmp.Diff(first, advise(t, mesh, compute.Options{SpareCore: true})); diff != "" {
		t.Errorf("on fewer cores, the advice differs: %s", diff)
	}
	if !slices.IsSorted(steps) || len(slices.Compact(steps)) < 20 || slices.Max(steps) != 100 {
		t.Errorf("the progress was %v", steps)
	}
	ctx, cancel := context.WithCancel(t.Context())
	hurried, err := compute.Advise(ctx, mesh, compute.Options{Time: time.Hour, Progress: func(compute.Progress) { cancel() }})
	if err != nil || len(hurried.Gateways) == 0 || hurried.Gateways[0].Rate == 0 {
		t.Errorf("got %+v, %v", hurried, err)
	}
}

func TestRatesDoNotDependOnTheUnitOfCost(t *testing.T) {
	mesh := sketch("G-a a-b:2.5 b-c c-G:2 c-d")
	want := advise(t, mesh, compute.Options{})
	for _, unit := range []float64{96, 2105088} {
		scaled := edited(mesh, func(g *topology.Graph) {
			for i := range g.Links {
				g.Links[i].Cost *= unit
			}
		})
		got := advise(t, scaled, compute.Options{})
		wantRate(t, "the mesh", got.Rate, want.Rate)
		wantRate(t, "the mesh", got.Rate, plannedRate(t, scaled, func(*topology.Graph) {}))
		wantRate(t, "the first site", got.Gateways[0].Rate, want.Gateways[0].Rate)
		wantRate(t, "the first new link", got.NewLinks[0].Rate, want.NewLinks[0].Rate)
	}
}
