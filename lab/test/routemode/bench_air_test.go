//go:build linux

package routemode

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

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

// controlAirtime is the percentage of the time, while something runs, that routing messages take at the median router.
func controlAirtime(l *testbed.Lab, during func()) float64 {
	began, before := time.Now(), l.Channel.ControlAirtime()
	during()
	taken := l.Channel.ControlAirtime()
	for i := range taken {
		taken[i] -= before[i]
	}
	return 100 * median(taken).Seconds() / time.Since(began).Seconds()
}

// download gives the daemon half a minute of the traffic, and measures new connections, which can follow a new plan.
func (c *contender) download(name string, who []*testbed.Node) {
	var transfers streams
	for _, warmUp := range []time.Duration{30 * time.Second, 4 * time.Second} {
		transfers.stop()
		for _, n := range who {
			transfers.start(c.Mesh, c.Internet, &n.Host, 0)
		}
		time.Sleep(warmUp)
	}
	var rates []float64
	c.report(controlAirtime(c.Lab, func() { rates = transfers.rates(15 * time.Second) }), name+"-%air")
	transfers.stop()
	c.compare(geometricMean(rates), name+"-mean-Mbit/s")
	c.report(slices.Min(rates), name+"-slowest-Mbit/s")
}

// BenchmarkSharedChannel measures what users get, and what the daemon takes, where all radios share one channel.
func BenchmarkSharedChannel(b *testing.B) {
	race(b, testbed.Config{Graph: village(), SharedChannel: true}, func(c *contender) {
		c.launch()
		c.settle()
		var transfers streams
		for order := rand.New(rand.NewPCG(*airSeed, 1)).Perm(len(c.Nodes)); len(transfers) < 8; order = order[2:] {
			transfers.start(c.Mesh, &c.Nodes[order[0]].Host, &c.Nodes[order[1]].Host, 0)
		}
		time.Sleep(3 * time.Second)
		c.compare(geometricMean(transfers.rates(10*time.Second)), "between-mean-Mbit/s")
		transfers.stop()

		c.download("everyone", users(c.Lab))

		crowd, hops := users(c.Lab), testbed.Outlook{}.Hops(c.Gateways()[0])
		slices.SortStableFunc(crowd, func(x, y *testbed.Node) int { return hops[x] - hops[y] })
		for _, gateway := range c.Gateways() {
			c.Must(gateway.Uplink.Shape(2))
		}
		c.download("crowd", crowd[:6])

		var calls []*testbed.Flow
		for i, n := range users(c.Lab) {
			if transfers.start(c.Mesh, c.Internet, &n.Host, 6000); i%3 == 0 {
				calls = append(calls, c.StartFlow(testbed.Trip{From: &n.Host, To: c.Internet.Addr}, 40*time.Millisecond, 0))
			}
		}
		began := time.Now()
		c.Channel.SetFades(20*time.Second, 300*time.Millisecond)
		c.report(controlAirtime(c.Lab, func() { time.Sleep(40 * time.Second) }), "fades-%air")
		c.Channel.SetFades(0, 0)
		var answered, lost int
		for _, call := range calls {
			tally := call.Since(began)
			answered, lost = answered+tally.Answered, lost+tally.Lost
		}
		c.report(100*float64(lost)/float64(answered+lost), "fades-%lost")
		alive := slices.DeleteFunc(transfers.rates(8*time.Second), func(rate float64) bool { return rate == 0 })
		c.report(float64(len(transfers)-len(alive)), "fades-dead-connections")
		transfers.stop()
	})
}
