package compute_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// multigraph gives five routers up to three links to each neighbour, of mixed media.
func multigraph(seed uint64) *topology.Graph {
	g, random := radios(seed, 5, 1+int(seed%2)), rand.New(rand.NewPCG(seed, 3))
	pairs := g.Links
	g.Links = nil
	for i, l := range pairs {
		for n := range 1 + random.IntN(max(1, 3-i/3)) {
			l.ID, l.Cost, l.Capacity = topology.LinkID(fmt.Sprint(n)), 1+float64(random.IntN(8))/4, float64(1+random.IntN(6))
			if l.Type, l.Channel = "wifi", fmt.Sprint(random.IntN(2)); random.IntN(5) == 0 {
				l.Type, l.Channel = topology.TypeWired, ""
			}
			if l.Systems = nil; random.IntN(2) == 0 {
				l.Systems = []topology.System{{Name: "dish", Cost: float64(random.IntN(4)), MaxDegree: 2 + random.IntN(2)}}
			}
			g.Links = append(g.Links, l)
			l.Source, l.Target = l.Target, l.Source
		}
	}
	return g
}

// eachChoice visits every way for the nodes that are not roots to take one link each, loops included.
func eachChoice(g *topology.Graph, isRoot func(int) bool, visit func(compute.Parents, compute.ParentLinks)) {
	parents, links := compute.Parents{}, compute.ParentLinks{}
	var try func(i int)
	try = func(i int) {
		if i == len(g.Nodes) {
			visit(parents, links)
			return
		}
		v := g.Nodes[i].ID
		if parents[v] = ""; isRoot(i) {
			try(i + 1)
			return
		}
		for _, l := range g.Links {
			if l.Source == v || l.Target == v {
				parents[v], links[v] = map[bool]id{true: l.Target, false: l.Source}[l.Source == v], l.ID
				try(i + 1)
			}
		}
	}
	try(0)
}

// only leaves, between a node and its parent, just the chosen link. Such a mesh gives the planner no choice.
func only(g *topology.Graph, parents compute.Parents, links compute.ParentLinks) *topology.Graph {
	tree := *g
	tree.Links = slices.DeleteFunc(slices.Clone(g.Links), func(l topology.Link) bool {
		return (parents[l.Source] != l.Target || links[l.Source] != l.ID) && (parents[l.Target] != l.Source || links[l.Target] != l.ID)
	})
	return &tree
}

func TestObjectivesFindTheBestOfAllParallelLinks(t *testing.T) {
	for name, opts := range map[string]compute.Options{
		"mab": {}, "mst": {}, "mmp": {}, "map": {}, "diameter": {MaxDiameter: 3}, "degree": {MaxDegree: 3},
		"forest": {Fairness: new(0.0)}, "balance": {Detour: new(100.0)},
	} {
		for seed := range uint64(6) {
			g, best := multigraph(seed), math.Inf(1)
			opts.Objective, opts.Iterations, opts.Seed = name, 1000, seed
			isRoot := func(i int) bool { return isForest(name) && g.Nodes[i].Gateway || !isForest(name) && i == 0 }
			eachChoice(g, isRoot, func(parents compute.Parents, links compute.ParentLinks) {
				if slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return wayUp(parents, n.ID) == nil }) {
					return
				}
				if plan, err := compute.Evaluate(only(g, parents, links), parents, opts); err == nil && len(plan.Breaches) == 0 {
					best = min(best, plan.Value)
				}
			})
			plan, err := compute.Solve(t.Context(), g, opts)
			if err != nil {
				t.Fatal(err)
			}
			if feasible := !math.IsInf(best, 1); feasible != (len(plan.Breaches) == 0) || feasible && !near(plan.Value, best) {
				t.Errorf("%s, seed %d: value %v and breaches %v, where the best is %v", name, seed, plan.Value, plan.Breaches, best)
			}
			named, err := compute.Evaluate(only(g, plan.Parents, plan.ParentLinks), plan.Parents, opts)
			if err != nil || !near(named.Value, plan.Value) || !near(named.Flow, plan.Flow) || len(named.Breaches) != len(plan.Breaches) {
				t.Errorf("%s, seed %d: the links %v give %+v, %v; the plan says %+v", name, seed, plan.ParentLinks, named, err, plan)
			}
		}
	}
}

// fairRate fills rates the slow way, for routers that all hear each other on every channel and have no uplink limit.
func fairRate(g *topology.Graph, parents compute.Parents, links compute.ParentLinks) float64 {
	// draws has what one Mbit/s for a router takes of each channel or wire.
	draws, left := map[id]map[string]float64{}, map[string]float64{}
	for v, parent := range parents {
		way := wayUp(parents, v)
		if way == nil {
			return 0
		} else if parent != "" {
			draws[v] = map[string]float64{}
		}
		for _, l := range only(g, parents, links).Links {
			if slices.Contains(way, l.Source) && slices.Contains(way, l.Target) {
				resource := l.Channel
				if l.Type == topology.TypeWired {
					resource = fmt.Sprint(l)
				}
				draws[v][resource] += 1 / l.Capacity
				left[resource] = 1
			}
		}
	}
	level, logs, routers := 0.0, 0.0, float64(len(draws))
	for len(draws) > 0 {
		total, step := map[string]float64{}, math.Inf(1)
		for _, draw := range draws {
			for resource, share := range draw {
				total[resource] += share
			}
		}
		for resource, share := range total {
			step = min(step, left[resource]/share)
		}
		level += step
		for resource, share := range total {
			if left[resource] -= step * share; left[resource] < 1e-9 {
				for v, draw := range draws {
					if draw[resource] > 0 {
						logs += math.Log(level)
						delete(draws, v)
					}
				}
			}
		}
	}
	return math.Exp(logs / routers)
}

func TestThroughputFindsTheBestOfAllParallelLinks(t *testing.T) {
	for seed := range uint64(20) {
		g, random := &topology.Graph{}, rand.New(rand.NewPCG(seed, 4))
		for i := range 4 {
			v := id(fmt.Sprint(i))
			for _, u := range g.Nodes {
				for _, channel := range []string{"1", "36", ""} {
					l := topology.Link{Source: u.ID, Target: v, Cost: 1, Capacity: 1 + 20*random.Float64(), Type: "wifi", Channel: channel}
					if channel == "" {
						l.Type = topology.TypeWired
					}
					if l.ID = l.Identity(); channel != "" || random.IntN(4) == 0 {
						g.Links = append(g.Links, l)
					}
				}
			}
			g.Nodes = append(g.Nodes, topology.Node{ID: v, Gateway: i == 0})
		}
		best := 0.0
		eachChoice(g, func(i int) bool { return i == 0 }, func(parents compute.Parents, links compute.ParentLinks) {
			best = max(best, fairRate(g, parents, links))
		})
		plan := planForThroughput(t, g, compute.Options{Iterations: 1500, Seed: seed})
		if rate := fairRate(g, plan.Parents, plan.ParentLinks); !near(rate, plan.Rate) || rate < 0.98*best || plan.Rate*plan.Value / *plan.Bound < best*(1-1e-6) {
			t.Errorf("seed %d: rate %v, claimed as %v with the bound %v, where the best is %v", seed, rate, plan.Rate, plan.Rate*plan.Value / *plan.Bound, best)
		}
		again, err := compute.Evaluate(g, plan.Parents, compute.Options{Objective: "throughput", ParentLinks: plan.ParentLinks})
		if err != nil || !near(again.Rate, plan.Rate) || !maps.Equal(again.ParentLinks, plan.ParentLinks) {
			t.Errorf("seed %d: judged again, %v became %+v, %v", seed, plan.ParentLinks, again, err)
		}
	}
}

// star joins a gateway to each of the routers by all the links.
func star(routers []id, links ...topology.Link) *topology.Graph {
	g := &topology.Graph{Metric: topology.MetricETX, Nodes: []topology.Node{{ID: "g", Gateway: true}}}
	for _, v := range routers {
		g.Nodes = append(g.Nodes, topology.Node{ID: v})
		for _, l := range links {
			l.Source, l.Target = v, "g"
			g.Links = append(g.Links, l)
		}
	}
	return g
}

func TestThroughputUsesEachMedium(t *testing.T) {
	radio := func(channel string) topology.Link { return topology.Link{Cost: 1, Type: "wifi", Channel: channel} }
	for name, c := range map[string]struct {
		mesh  *topology.Graph
		rate  float64
		links []topology.LinkID
	}{
		"a switch is no radio":   {star([]id{"a", "b"}, topology.Link{Cost: 1, Type: "switch"}), 50, nil},
		"both channels are used": {star([]id{"a", "b"}, radio("1"), radio("36")), 20, []topology.LinkID{"wifi/1", "wifi/36"}},
		"a dearer wire wins":     {star([]id{"a"}, radio("1"), topology.Link{Cost: 2, Type: "cable"}), 100, []topology.LinkID{"cable"}},
		"a slow wire frees the air": {
			star([]id{"a", "b"}, radio("1"), topology.Link{Cost: 1, Type: "cable", Capacity: 15}), math.Sqrt(15 * 20), []topology.LinkID{"cable", "wifi/1"},
		},
	} {
		for _, opts := range []compute.Options{{Iterations: 200}, {RepairOnly: true}} {
			plan := planForThroughput(t, c.mesh, opts)
			if links := slices.Sorted(maps.Values(plan.ParentLinks)); !near(plan.Rate, c.rate) || !slices.Equal(links, c.links) {
				t.Errorf("%s: rate %v over %v; want %v over %v", name, plan.Rate, links, c.rate, c.links)
			}
		}
	}
}

func TestLinkInForceStaysUnlessAnotherIsClearlyBetter(t *testing.T) {
	for _, c := range []struct {
		objective string
		old       float64
		newType   string
		want      topology.LinkID
	}{
		{"mst", 1.05, "wifi", "old"},
		{"mst", 1.5, "wifi", "new"},
		{"balance", 1.05, "wired", "new"},
		{"throughput", 1.5, "wifi", "old"},
		{"throughput", 4, "wifi", "new"},
		{"throughput", 1, "wired", "new"},
	} {
		g := star([]id{"a"}, topology.Link{ID: "old", Cost: c.old, Type: "wifi"}, topology.Link{ID: "new", Cost: 1, Type: c.newType})
		opts := compute.Options{
			Objective: c.objective, RepairOnly: true, Previous: compute.Parents{"a": "g", "g": ""}, ParentLinks: compute.ParentLinks{"a": "old"},
		}
		if plan, err := compute.Solve(t.Context(), g, opts); err != nil || plan.ParentLinks["a"] != c.want {
			t.Errorf("%+v: got %+v, %v", c, plan, err)
		}
	}
}

func TestParallelLinksAreNoCut(t *testing.T) {
	for second, cuts := range map[topology.LinkID]int{"x": 1, "y": 0} {
		plan, err := compute.Solve(t.Context(), star([]id{"a"}, topology.Link{ID: "x"}, topology.Link{ID: second}), compute.Options{})
		if err != nil || len(plan.CutLinks) != cuts {
			t.Errorf("links x and %s: got %+v, %v", second, plan, err)
		}
	}
}

func TestEveryAlgorithmNamesOneLinkForEachChild(t *testing.T) {
	for seed := range uint64(15) {
		g, random := multigraph(seed), rand.New(rand.NewPCG(seed, 5))
		figure := func() float64 { return []float64{0, 1e-9, 1, 2, 4, 1e15}[random.IntN(6)] }
		for i := range g.Links {
			g.Links[i].Cost, g.Links[i].Capacity, g.Links[i].Rate = figure(), figure(), figure()
		}
		for i := range g.Nodes {
			g.Nodes[i].Demand, g.Nodes[i].NeverBridge = new(figure()), random.IntN(5) == 0
		}
		last := &compute.Plan{}
		for _, o := range compute.Objectives() {
			for _, a := range o.Algorithms {
				if a.Name == "exact" || (compute.Options{Objective: o.Name, Algorithm: a.Name}).UsesPlugin() {
					continue
				}
				plan, err := compute.Solve(t.Context(), g, compute.Options{
					Objective: o.Name, Algorithm: a.Name, Iterations: 20, MaxDiameter: 3, MaxHops: 2, MaxDegree: 2,
					Previous: last.Parents, ParentLinks: last.ParentLinks, RepairOnly: random.IntN(4) == 0,
				})
				if err != nil {
					t.Fatalf("seed %d, %s by %s: %v", seed, o.Name, a.Name, err)
				}
				used, cost := compute.Parents{}, 0.0
				for _, l := range g.Links {
					if v := plan.Child(l); v != "" {
						used[v], cost = used[v]+plan.Parents[v], cost+l.Cost
					}
				}
				if slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return used[n.ID] != plan.Parents[n.ID] }) || !near(cost, plan.Metrics.MST) {
					t.Errorf("seed %d, %s by %s: the links %v do not fit %+v", seed, o.Name, a.Name, plan.ParentLinks, plan)
				}
				last = plan
			}
		}
	}
}
