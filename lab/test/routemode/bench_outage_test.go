//go:build linux

package routemode

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// giveUp is reported as the outage of a router that has not recovered by then.
const giveUp = 20 * time.Second

// outages strikes while each of the routers makes 200 round trips a second to the test host.
func (c *contender) outages(strike func() error, nodes ...*testbed.Node) (outages []time.Duration) {
	var flows []*testbed.Flow
	for _, n := range nodes {
		flows = append(flows, c.Flow(n, c.Internet.Addr))
	}
	// A fault must not keep step with the hellos.
	time.Sleep(rand.N(time.Second))
	struck := time.Now()
	c.Must(strike())
	ctx, cancel := context.WithTimeout(c.b.Context(), giveUp)
	defer cancel()
	broken := time.Now()
	for _, flow := range flows {
		recovered := func() error {
			if flow.Since(broken).Steady < 500*time.Millisecond {
				return errors.New("no steady answers")
			}
			return nil
		}
		outage := giveUp
		if testbed.Await(ctx, recovered) == nil {
			outage = flow.Since(struck).Outage
		}
		outages = append(outages, outage.Round(time.Millisecond))
		flow.Close()
	}
	return outages
}

func (c *contender) reportOutages(outages []time.Duration) {
	c.b.Log(outages)
	c.compare(milliseconds(median(outages)), "median-ms")
	c.report(milliseconds(slices.Max(outages)), "max-ms")
}

// aim returns a fault between a router and its next hop, or nil, and the mesh as the fault would leave it.
type aim func(n, parent *testbed.Node) (testbed.Outlook, func() error)

// aimAt returns nil unless the router would still have a way out.
func (c *contender) aimAt(n *testbed.Node, aim aim) func() error {
	parent := n.ForestParent()
	if parent == nil {
		return nil
	}
	if outlook, strike := aim(n, parent); slices.Contains(c.Served(outlook), n) {
		return strike
	}
	return nil
}

// silentLosses strikes the next hop of random routers, one after another.
func silentLosses(b *testing.B, aim aim) {
	const trials = 7
	race(b, testbed.Config{Graph: town()}, func(c *contender) {
		c.launch()
		c.settle()
		var outages []time.Duration
		for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(len(c.Nodes)) {
			n := c.Nodes[i]
			if len(outages) == trials || c.aimAt(n, aim) == nil {
				continue
			}
			struck := false
			outage := c.outages(func() error {
				// The next hop may have changed since the flow began.
				strike := c.aimAt(n, aim)
				if struck = strike != nil; !struck {
					return nil
				}
				return strike()
			}, n)
			if struck {
				outages = append(outages, outage...)
			}
			c.AwaitExits()
		}
		c.reportOutages(outages)
	})
}

func BenchmarkSilentLinkLoss(b *testing.B) {
	silentLosses(b, func(n, parent *testbed.Node) (testbed.Outlook, func() error) {
		return testbed.Outlook{WithoutLink: n.LinkTo(parent)}, n.LinkTo(parent).Cut
	})
}

func BenchmarkSilentRelayLoss(b *testing.B) {
	silentLosses(b, func(_, parent *testbed.Node) (testbed.Outlook, func() error) {
		if parent.Uplink != nil || parent.ID == town().Nodes[0].ID {
			return testbed.Outlook{}, nil // it is a gateway, or hosts the controller
		}
		return testbed.Outlook{WithoutNode: parent}, parent.PowerOff
	})
}

// BenchmarkCarrierLoss pulls the cables of routers that also have a radio path, of one hop more, to the gateway.
func BenchmarkCarrierLoss(b *testing.B) {
	config := testbed.Config{Graph: labtest.Graph("g-relay relay-a relay-b relay-c relay-d relay-e", "g")}
	for _, n := range config.Graph.Nodes[2:] {
		config.Cables = append(config.Cables, [2]topology.NodeID{n.ID, "g"})
	}
	race(b, config, func(c *contender) {
		c.launch()
		c.settle()
		var outages []time.Duration
		for i, ends := range config.Cables {
			n := c.Node(ends[0])
			awaitParent(c.b, c.Mesh, n, c.Node("g"))
			outages = append(outages, c.outages(func() error { return c.Cable(i).SetPlugged(false) }, n)...)
		}
		c.reportOutages(outages)
	})
}

// uplinkLosses breaks all uplinks but one in turn, and watches the gateway itself and the routers nearest and farthest behind it.
func uplinkLosses(b *testing.B, strike func(*testbed.Uplink) error) {
	race(b, testbed.Config{Graph: town()}, func(c *contender) {
		c.launch()
		c.settle()
		var outages []time.Duration
		for _, gateway := range c.Gateways()[1:] {
			exits := c.AwaitExits()
			behind := slices.DeleteFunc(slices.Clone(c.Nodes), func(n *testbed.Node) bool { return exits[n] != gateway })
			slices.SortStableFunc(behind, func(x, y *testbed.Node) int { return len(x.Path(c.Internet.Addr)) - len(y.Path(c.Internet.Addr)) })
			if len(behind) < 3 {
				c.b.Logf("only %d routers use %s, so it is passed over", len(behind), gateway)
				continue
			}
			outages = append(outages, c.outages(func() error { return strike(gateway.Uplink) }, behind[0], behind[1], behind[len(behind)-1])...)
			if slices.Contains(outages, giveUp) {
				break
			}
		}
		c.reportOutages(outages)
	})
}

func BenchmarkUplinkDown(b *testing.B) { uplinkLosses(b, (*testbed.Uplink).Down) }

func BenchmarkUplinkBlackHole(b *testing.B) {
	uplinkLosses(b, func(u *testbed.Uplink) error { return u.SetBlackHole(true) })
}
