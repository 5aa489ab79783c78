//go:build linux

package routemode

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var lossTime = flag.Duration("loss-time", 5*time.Minute, "how long BenchmarkLossEverywhere runs for each daemon")

func flowsFromAll(m *labtest.Mesh, interval time.Duration) map[*testbed.Node]*testbed.Flow {
	flows := map[*testbed.Node]*testbed.Flow{}
	for _, n := range m.Nodes {
		flows[n] = m.StartFlow(testbed.Trip{From: &n.Host, To: m.Internet.Addr}, interval, 0)
	}
	return flows
}

type parents struct{ backbone, forest *testbed.Node }

// parentWatch counts changes of parent by asking every kernel each time it looks.
type parentWatch struct {
	nodes            []*testbed.Node
	last             map[*testbed.Node]parents
	backbone, forest int
}

func watchParents(nodes []*testbed.Node) *parentWatch {
	w := &parentWatch{nodes: nodes, last: map[*testbed.Node]parents{}}
	w.look()
	w.backbone, w.forest = 0, 0
	return w
}

func (w *parentWatch) look() {
	for _, n := range w.nodes {
		now := parents{n.BackboneParent(), n.ForestParent()}
		if now.backbone != w.last[n].backbone {
			w.backbone++
		}
		if now.forest != w.last[n].forest {
			w.forest++
		}
		w.last[n] = now
	}
}

// BenchmarkNewPlan counts the packets lost on the way from the agents' own trees
// to the first plan, and then to plans that each drain the busiest relay.
func BenchmarkNewPlan(b *testing.B) {
	const interval, drains = 20 * time.Millisecond, 3
	m := labtest.New(b, testbed.Config{Graph: town(), Agent: labtest.ShippedAgent.Path(b)})
	m.Must(m.StartAgents())
	m.AwaitReachable()
	time.Sleep(5 * time.Second)
	outward := flowsFromAll(m, interval)
	var across []*testbed.Flow
	for i, n := range m.Nodes {
		across = append(across, m.StartFlow(testbed.Trip{From: &n.Host, To: m.Nodes[(i+1)%len(m.Nodes)].Addr}, interval, 0))
	}
	time.Sleep(time.Second)

	var answered, lostOutward, lostAcross, lostMoving, moved int
	watch := watchParents(m.Nodes)
	for step := range 1 + drains {
		began := time.Now()
		if step == 0 {
			m.Must(m.Controller.Start())
		} else {
			m.Order(api.Drain, busiestRelay(m))
		}
		time.Sleep(time.Second)
		m.AwaitSettled()
		time.Sleep(time.Second)
		watch.look()
		for _, flow := range outward {
			if tally := flow.Since(began); len(tally.SeenAs) > 1 {
				moved, lostMoving = moved+1, lostMoving+tally.Lost
			} else {
				answered, lostOutward = answered+tally.Answered, lostOutward+tally.Lost
			}
		}
		for _, flow := range across {
			tally := flow.Since(began)
			answered, lostAcross = answered+tally.Answered, lostAcross+tally.Lost
		}
	}
	for unit, value := range map[string]int{
		"ns/op": 0, "answered": answered, "lost-to-test-host": lostOutward, "lost-between-routers": lostAcross,
		"lost-changing-gateway": lostMoving, "gateway-changes": moved, "parent-changes": watch.backbone + watch.forest,
	} {
		b.ReportMetric(float64(value), unit)
	}
}

func busiestRelay(m *labtest.Mesh) *testbed.Node {
	children := map[*testbed.Node]int{}
	for _, n := range m.Nodes {
		if parent := n.BackboneParent(); parent != nil && parent.Uplink == nil && parent != m.Controller.Node {
			children[parent]++
		}
	}
	return slices.MaxFunc(m.Nodes, func(x, y *testbed.Node) int { return children[x] - children[y] })
}

// BenchmarkLossEverywhere drops a fifth of all frames on every link, with no
// retries, while each router makes 50 round trips a second.
func BenchmarkLossEverywhere(b *testing.B) {
	race(b, testbed.Config{Graph: town()}, func(c *contender) {
		c.launch()
		c.settle()
		flows := flowsFromAll(c.Mesh, 20*time.Millisecond)
		time.Sleep(time.Second)
		began, watch := time.Now(), watchParents(c.Nodes)
		for _, link := range c.Links() {
			c.Must(link.Set(testbed.RawLoss(0.2)))
		}
		for time.Since(began) < *lossTime {
			time.Sleep(50 * time.Millisecond)
			watch.look()
		}
		var changes, answered, lost int
		for n, flow := range flows {
			tally := flow.Since(began)
			if tally.Answered == 0 {
				c.b.Fatalf("%s was cut off throughout", n)
			}
			changes, answered, lost = changes+len(tally.SeenAs)-1, answered+tally.Answered, lost+tally.Lost
		}
		c.report(float64(changes), "gateway-changes")
		c.report(float64(watch.forest), "parent-changes")
		c.report(100*float64(answered)/float64(answered+lost), "%answered")
		if !c.babeld {
			c.report(float64(watch.backbone), "backbone-parent-changes")
		}
	})
}

// BenchmarkShapedUplinks has every router of a grid download at once, through
// uplinks of 1 and 10 Mbit/s at opposite corners.
func BenchmarkShapedUplinks(b *testing.B) {
	const warmUp, window = 5 * time.Second, 20 * time.Second
	g := meshgen.Grid(4, 0, 15)
	g.Nodes[0].UplinkCapacity, g.Nodes[15].UplinkCapacity = 1, 10
	race(b, testbed.Config{Graph: g}, func(c *contender) {
		for _, gateway := range c.Gateways() {
			c.Must(gateway.Uplink.Shape(gateway.Uplink.Capacity))
		}
		c.launch()
		c.settle()
		c.report(float64(testbed.Loads(c.AwaitExits())[c.Nodes[0]]), "on-slow-uplink")
		var transfers labtest.Streams
		for _, n := range c.Nodes {
			transfers.Start(c.Mesh, c.Internet, &n.Host, 0)
		}
		time.Sleep(warmUp)
		rates, total := transfers.Rates(window), 0.0
		for i := range rates {
			rates[i] *= 1000
			total += rates[i]
		}
		transfers.Stop()
		c.b.Logf("%.0f", rates)
		c.compare(slices.Min(rates), "slowest-kbit/s")
		c.report(median(rates), "median-kbit/s")
		c.report(total, "total-kbit/s")
	})
}
