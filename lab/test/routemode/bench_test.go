//go:build linux

package routemode

import (
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// Each benchmark is one experiment, run on Copse and then on babeld. It reports
// figures of its own in place of ns/op, and takes over a second, so b.N stays 1.

// town is the mesh of most benchmarks: 50 routers of about 7 neighbours each, and 3 gateways.
func town() *topology.Graph {
	return meshgen.Geometric{Nodes: 50, Reach: 0.25, Sight: 0.9, Gateways: 3, Seed: 1}.Connected()
}

// contender is a lab with one of the two daemons.
type contender struct {
	*labtest.Mesh
	b      *testing.B
	babeld bool
	// figures holds what Copse reported, by unit.
	figures map[string]float64
}

// race runs the experiment on each daemon. Babeld's line also gives Copse's figures as shares of its own.
func race(b *testing.B, config testbed.Config, experiment func(*contender)) {
	copse := map[string]float64{}
	for _, name := range []string{"copse", "babeld"} {
		b.Run(name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			c := &contender{b: b, babeld: name == "babeld", figures: copse}
			c.build(config)
			experiment(c)
		})
	}
}

// build makes a fresh lab, in which nothing is left to do but start the daemons.
func (c *contender) build(config testbed.Config) {
	if c.Mesh != nil {
		c.Close()
	}
	if c.babeld {
		c.Mesh = labtest.New(c.b, config)
		return
	}
	config.Agent = labtest.ShippedAgent.Path(c.b)
	c.Mesh = labtest.New(c.b, config)
	c.Must(c.Controller.Init())
}

func (c *contender) report(value float64, unit string) {
	c.b.ReportMetric(value, unit)
	if !c.babeld {
		c.figures[unit] = value
	}
}

// compare is report for a figure whose ratio matters.
func (c *contender) compare(value float64, unit string) {
	c.report(value, unit)
	if ours, measured := c.figures[unit]; c.babeld && measured {
		c.b.ReportMetric(ours/value, "copse/babeld:"+unit)
	}
}

func (c *contender) launch() {
	if c.babeld {
		c.StartBabeld()
	} else {
		launch(c.Mesh)
	}
}

// settle gives either daemon the same time to learn its links, and Copse its plan.
func (c *contender) settle() {
	c.AwaitExits()
	time.Sleep(10 * time.Second)
	if !c.babeld {
		c.AwaitSettled()
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

func median[T float64 | time.Duration](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func BenchmarkColdStart(b *testing.B) {
	race(b, testbed.Config{Graph: town()}, func(c *contender) {
		var took []time.Duration
		for range 5 {
			began := time.Now()
			c.launch()
			c.AwaitExits()
			took = append(took, time.Since(began))
			c.build(testbed.Config{Graph: town()})
		}
		c.b.Log(took)
		c.compare(milliseconds(median(took)), "median-ms")
	})
}

func BenchmarkIdle(b *testing.B) {
	// The window holds at least one keepalive from every agent.
	const window = wire.KeepaliveInterval
	race(b, testbed.Config{Graph: town()}, func(c *contender) {
		c.launch()
		c.settle()
		totals := func() (bytes uint64, cpu time.Duration) {
			for _, n := range c.Nodes {
				sent, err := n.SentBytes()
				c.Must(err)
				bytes, cpu = bytes+sent, cpu+labtest.ProcessorTime(c.b, n.Agent.PID())
			}
			return bytes, cpu
		}
		bytesBefore, cpuBefore := totals()
		time.Sleep(window)
		bytes, cpu := totals()
		nodeSeconds := window.Seconds() * float64(len(c.Nodes))
		c.compare(float64(bytes-bytesBefore)/nodeSeconds, "B/s/node")
		c.report(100*(cpu-cpuBefore).Seconds()/nodeSeconds, "%core/node")
		var resident []float64
		for _, n := range c.Nodes {
			resident = append(resident, labtest.MemoryMB(c.b, n.Agent.PID(), "VmRSS"))
		}
		c.report(median(resident), "median-MB")
		c.report(slices.Max(resident), "max-MB")
	})
}
