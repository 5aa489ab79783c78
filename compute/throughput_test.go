package compute_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// radios scatters routers with about six neighbours each. Each is in range of an earlier one.
func radios(seed uint64, size, gateways int) *topology.Graph {
	random, g := rand.New(rand.NewPCG(seed, 1)), &topology.Graph{Metric: topology.MetricETX}
	reach := math.Sqrt(6 / math.Pi / float64(size))
	var places [][2]float64
	for len(places) < size {
		place, id, links := [2]float64{random.Float64(), random.Float64()}, topology.NodeID(fmt.Sprint(len(places))), len(g.Links)
		for i, other := range places {
			if math.Hypot(place[0]-other[0], place[1]-other[1]) < reach {
				g.Links = append(g.Links, topology.Link{Source: id, Target: g.Nodes[i].ID, Cost: 1 + random.Float64()/2})
			}
		}
		if len(places) == 0 || len(g.Links) > links {
			places, g.Nodes = append(places, place), append(g.Nodes, topology.Node{ID: id})
		}
	}
	for _, i := range random.Perm(size)[:gateways] {
		g.Nodes[i].Gateway = true
	}
	return g
}

func planForThroughput(t testing.TB, g *topology.Graph, opts compute.Options) *compute.Plan {
	t.Helper()
	opts.Objective = "throughput"
	plan, err := compute.Solve(t.Context(), g, opts)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestFairRatesOnALine(t *testing.T) {
	// b's traffic crosses both links, and a's one.
	for name, c := range map[string]struct {
		kind, channel string
		uplink, want  float64
	}{
		"one channel: three transmissions share 12 Mbit/s": {want: 4},
		"two channels: two routers share the first link":   {channel: "36", want: 6},
		"wires do the same": {kind: "ethernet", want: 6},
		"a slow uplink is shared with the gateway's own clients": {uplink: 3, want: 1},
	} {
		g := &topology.Graph{
			Nodes: []topology.Node{{ID: "g", Gateway: true, UplinkCapacity: c.uplink}, {ID: "a"}, {ID: "b"}},
			Links: []topology.Link{
				{Source: "g", Target: "a", Cost: 1, Capacity: 12, Type: c.kind},
				{Source: "a", Target: "b", Cost: 1, Capacity: 12, Type: c.kind, Channel: c.channel},
			},
		}
		if plan := planForThroughput(t, g, compute.Options{Iterations: 10}); math.Abs(plan.Rate-c.want) > 1e-6 {
			t.Errorf("%s: the rate is %v; want %v", name, plan.Rate, c.want)
		}
	}
}

func TestMeasuredRadiosShareTheAirForTwoHops(t *testing.T) {
	rates := map[string]float64{}
	for _, kind := range []string{"wifi", topology.TypeMeasuredRadio} {
		g := &topology.Graph{Nodes: []topology.Node{{ID: "0", Gateway: true}}}
		for i := 1; i <= 4; i++ {
			g.Nodes = append(g.Nodes, topology.Node{ID: topology.NodeID(fmt.Sprint(i))})
			g.Links = append(g.Links, topology.Link{Source: g.Nodes[i-1].ID, Target: g.Nodes[i].ID, Cost: 1, Capacity: 90, Type: kind})
		}
		rates[kind] = planForThroughput(t, g, compute.Options{Iterations: 10}).Rate
	}
	// The links of a line carry 4, 3, 2 and 1 routers' traffic. Three in a row share the air, or all four.
	if near, wide := rates["wifi"], rates[topology.TypeMeasuredRadio]; math.Abs(near-10) > 1e-6 || math.Abs(wide-9) > 1e-6 {
		t.Errorf("the rates are %v", rates)
	}
}

func TestThroughputFindsTheBestForestAndItsBoundHolds(t *testing.T) {
	for seed := range uint64(25) {
		g := radios(seed, 6, 2)
		random := rand.New(rand.NewPCG(seed, 2))
		for i := range g.Nodes {
			g.Nodes[i].Demand, g.Nodes[i].UplinkCapacity = new(float64(random.IntN(3))), float64(seed%2)*(2+20*random.Float64())
		}
		best, parents := math.Inf(1), compute.Parents{}
		var try func(i int)
		try = func(i int) {
			if i == len(g.Nodes) {
				if plan, err := compute.Evaluate(g, parents, compute.Options{Objective: "throughput"}); err == nil {
					best = min(best, plan.Value)
				}
				return
			}
			v := g.Nodes[i]
			if parents[v.ID] = ""; v.Gateway {
				try(i + 1)
				return
			}
			for _, l := range g.Links {
				if l.Source == v.ID || l.Target == v.ID {
					parents[v.ID] = map[bool]topology.NodeID{true: l.Target, false: l.Source}[l.Source == v.ID]
					try(i + 1)
				}
			}
		}
		try(0)
		plan := planForThroughput(t, g, compute.Options{Iterations: 2000, Seed: seed})
		if plan.Value > best*1.02 || plan.Bound != nil && *plan.Bound > best*(1+1e-6) {
			t.Errorf("seed %d: value %v and bound %v, where the best is %v", seed, plan.Value, plan.Bound, best)
		}
	}
}

func TestACrowdedChannelIsStillOneChannel(t *testing.T) {
	for name, hears := range map[string]func(i, j int) bool{"all": func(_, _ int) bool { return true }, "a hub": func(_, j int) bool { return j == 0 }} {
		g := &topology.Graph{}
		for i := range 81 {
			g.Nodes = append(g.Nodes, topology.Node{ID: topology.NodeID(fmt.Sprint(i)), Gateway: i == 0})
			for j := range i {
				if hears(i, j) {
					g.Links = append(g.Links, topology.Link{Source: g.Nodes[i].ID, Target: g.Nodes[j].ID, Cost: 1, Type: topology.TypeMeasuredRadio})
				}
			}
		}
		if plan := planForThroughput(t, g, compute.Options{RepairOnly: true}); math.Abs(plan.Rate-20.0/80) > 1e-6 {
			t.Errorf("80 routers that hear %s get %v each of 20 Mbit/s", name, plan.Rate)
		}
	}
}

func TestThroughputKeepsPinsAndAGoodPlan(t *testing.T) {
	g := radios(3, 40, 3)
	first := planForThroughput(t, g, compute.Options{Iterations: 5000})
	if shortest := planForThroughput(t, g, compute.Options{Algorithm: "shortest"}); first.Rate <= shortest.Rate {
		t.Errorf("the rate is %v, and %v by shortest paths", first.Rate, shortest.Rate)
	}
	pins := map[topology.NodeID]topology.NodeID{"7": first.GatewayOf["7"], "20": first.GatewayOf["20"]}
	again := planForThroughput(t, g, compute.Options{Iterations: 5000, Seed: 9, Previous: first.Parents, Pinned: pins})
	if len(again.Breaches) > 0 || again.Value > first.Value*1.01 {
		t.Errorf("the value went from %v to %v, with breaches %v", first.Value, again.Value, again.Breaches)
	}
}

func BenchmarkThroughput(b *testing.B) {
	for _, size := range []int{30, 200, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var gain, ofBound float64
			for seed := range uint64(b.N) {
				g := radios(seed, size, max(3, size/25))
				plan := planForThroughput(b, g, compute.Options{Time: 900 * time.Millisecond})
				gain += plan.Rate / planForThroughput(b, g, compute.Options{Algorithm: "shortest"}).Rate
				ofBound += *plan.Bound / plan.Value
			}
			b.ReportMetric(gain/float64(b.N), "x-shortest")
			b.ReportMetric(ofBound/float64(b.N), "of-bound")
		})
	}
}
