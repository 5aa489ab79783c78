//go:build linux

package routemode

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var airSeed = flag.Uint64("air-seed", 1, "which mesh to put on the shared channel")

// village is 30 routers and 3 gateways, whose links each lose up to a tenth of their frames.
func village() *topology.Graph {
	g := meshgen.Geometric{Nodes: 30, Reach: 0.3, Sight: 0.9, Gateways: 3, Seed: *airSeed}.Connected()
	random := rand.New(rand.NewPCG(*airSeed, 0))
	g.Metric = topology.MetricETX
	for i := range g.Links {
		g.Links[i].Cost = 1 / math.Pow(1-random.Float64()/10, 2)
	}
	return g
}

func users(l *testbed.Lab) []*testbed.Node {
	return slices.DeleteFunc(slices.Clone(l.Nodes), func(n *testbed.Node) bool { return n.Uplink != nil })
}

// geometricMean rewards both speed and fairness. A stream that stalls counts as 0.01 Mbit/s.
func geometricMean(rates []float64) (mean float64) {
	for _, rate := range rates {
		mean += math.Log(max(rate, 0.01)) / float64(len(rates))
	}
	return math.Exp(mean)
}

// download gives the daemon half a minute of the traffic, and measures new connections, which can follow a new plan.
func (c *contender) download(name string, who []*testbed.Node) {
	var transfers labtest.Streams
	for _, warmUp := range []time.Duration{30 * time.Second, 4 * time.Second} {
		transfers.Stop()
		transfers = labtest.Downloads(c.Mesh, who, 0)
		time.Sleep(warmUp)
	}
	var rates []float64
	c.report(c.Channel.ControlPercent(func() { rates = transfers.Rates(15 * time.Second) }), name+"-%air")
	transfers.Stop()
	c.compare(geometricMean(rates), name+"-mean-Mbit/s")
	c.report(slices.Min(rates), name+"-slowest-Mbit/s")
}

func (c *contender) calls(name string, span time.Duration) {
	lost, air := c.Calls(span)
	c.report(lost, name+"-%lost")
	c.report(air, name+"-%air")
}

// BenchmarkSharedChannel measures what users get, and what the daemon takes, where all radios share one channel.
func BenchmarkSharedChannel(b *testing.B) {
	race(b, testbed.Config{Graph: village(), SharedChannel: true}, func(c *contender) {
		c.launch()
		c.settle()
		c.calls("quiet", 20*time.Second)

		var transfers labtest.Streams
		for order := rand.New(rand.NewPCG(*airSeed, 1)).Perm(len(c.Nodes)); len(transfers) < 8; order = order[2:] {
			transfers.Start(c.Mesh, &c.Nodes[order[0]].Host, &c.Nodes[order[1]].Host, 0)
		}
		time.Sleep(3 * time.Second)
		c.compare(geometricMean(transfers.Rates(10*time.Second)), "between-mean-Mbit/s")
		transfers.Stop()

		c.download("everyone", users(c.Lab))

		crowd, hops := users(c.Lab), testbed.Outlook{}.Hops(c.Gateways()[0])
		slices.SortStableFunc(crowd, func(x, y *testbed.Node) int { return hops[x] - hops[y] })
		for _, gateway := range c.Gateways() {
			c.Must(gateway.Uplink.Shape(2))
		}
		c.download("crowd", crowd[:6])

		transfers = labtest.Downloads(c.Mesh, users(c.Lab), 6000)
		c.Channel.SetFades(20*time.Second, 300*time.Millisecond)
		c.calls("fades", 40*time.Second)
		c.Channel.SetFades(0, 0)
		alive := slices.DeleteFunc(transfers.Rates(8*time.Second), func(rate float64) bool { return rate == 0 })
		c.report(float64(len(transfers)-len(alive)), "fades-dead-connections")
		transfers.Stop()
	})
}

// BenchmarkFullChannel has every router download, and then upload, while a third of them make calls.
func BenchmarkFullChannel(b *testing.B) {
	race(b, testbed.Config{Graph: village(), SharedChannel: true}, func(c *contender) {
		c.launch()
		c.settle()
		time.Sleep(25 * time.Second) // for every daemon to learn its links
		for _, way := range []string{"down", "up"} {
			all := labtest.Exchanges(c.Mesh, c.Internet.Addr, way == "up", users(c.Lab)...)
			time.Sleep(30 * time.Second)
			rates := make(chan []float64)
			go func() { rates <- all.Rates(30 * time.Second) }()
			c.calls(way+"-calls", 30*time.Second)
			got := <-rates
			all.Stop()
			c.compare(geometricMean(got), way+"-mean-Mbit/s")
			c.report(slices.Min(got), way+"-slowest-Mbit/s")
			c.report(sum(got), way+"-total-Mbit/s")
		}
	})
}
