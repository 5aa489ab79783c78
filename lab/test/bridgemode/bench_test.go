//go:build linux

package bridgemode

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// These benchmarks report figures of their own in place of ns/op, and take over a second, so b.N stays 1.

// treeMaker is a way to make one segment of a mesh.
type treeMaker interface {
	// start brings every router's links up.
	start()
	// settle waits until the tree has stopped changing, and returns each router's parent.
	settle() map[*testbed.Node]*testbed.Node
}

type copse struct {
	*segment
	planned bool
}

func (c copse) launch() {
	if c.planned {
		c.Must(c.Controller.Start())
	}
	c.Must(c.StartAgents())
}

// newCopse leaves the agents as STP is in the kernel: loaded, and waiting for links.
func newCopse(s *segment, planned bool) copse {
	c := copse{s, planned}
	c.setRadios(false)
	c.launch()
	for _, n := range c.Nodes {
		c.awaitLog(n, "msg=backbone", "msg=starting")
	}
	return c
}

func (c copse) start() { c.setRadios(true) }

func (c copse) setRadios(on bool) {
	for _, n := range c.Nodes {
		c.Must(n.SetCarrier(on))
	}
}

func (c copse) settle() map[*testbed.Node]*testbed.Node {
	time.Sleep(15 * time.Second) // several rounds of the agents' own improvements
	if c.planned {
		c.AwaitSettled()
	}
	parents := map[*testbed.Node]*testbed.Node{}
	for _, n := range c.Nodes {
		if parent := n.BackboneParent(); parent != nil {
			parents[n] = parent
		}
	}
	return parents
}

// BenchmarkBesideSTP forms a segment, counts its bridges and cuts links of its tree.
// STP's line also says how many times longer it took than the slower of Copse's runs.
func BenchmarkBesideSTP(b *testing.B) {
	slowest := map[string]time.Duration{}
	for _, name := range []string{"no-controller", "controller", "stp"} {
		b.Run(name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			report := func(took time.Duration, what string) {
				b.ReportMetric(milliseconds(took), what+"-ms")
				if name != "stp" {
					slowest[what] = max(slowest[what], took)
				} else if slowest[what] > 0 {
					b.ReportMetric(float64(took)/float64(slowest[what]), what+"-stp/copse")
				}
			}
			var s *segment
			var maker treeMaker
			// form returns the median time, and leaves the last lab standing.
			form := func(trials int, prepare func() (start func())) time.Duration {
				var took []time.Duration
				for range trials {
					if s != nil {
						s.Close()
					}
					s = newSegment(b, testbed.Config{Graph: largeMesh(b, 50), Agent: labtest.ShippedAgent.Path(b)})
					s.Must(s.Controller.Init())
					took = append(took, s.firstForwarding(prepare()).Round(time.Millisecond))
				}
				b.Log("forwarding:", took)
				slices.Sort(took)
				return took[trials/2]
			}
			if name == "stp" {
				report(form(1, func() func() { maker = newSTP(s); return maker.start }), "forwarding")
			} else {
				planned := name == "controller"
				report(form(3, func() func() { return copse{s, planned}.launch }), "from-launch")
				report(form(3, func() func() { maker = newCopse(s, planned); return maker.start }), "forwarding")
			}
			parents := maker.settle()
			b.ReportMetric(float64(activeBridges(parents)), "bridges")
			outages := s.cutTreeLinks(parents)
			b.Log("outages:", outages)
			report(outages[len(outages)/2], "median-outage")
			report(outages[len(outages)-1], "longest-outage")
		})
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// firstForwarding is the time until every client has had an answer from the test host.
func (s *segment) firstForwarding(start func()) time.Duration {
	served := s.Served(testbed.Outlook{})
	for _, n := range served[1:] {
		s.pinNeighbours(n.Client, served[0].Client) // ARP retries only once a second
	}
	began := time.Now()
	start()
	s.AwaitExits()
	took := time.Since(began)
	// After a repair, STP needs ARP's broadcasts to mend its tables.
	for _, n := range served {
		port := s.link(n.Edge(), testbed.ClientPort).Index
		pinned, err := n.Client.Netlink.NeighList(port, netlink.FAMILY_V4)
		s.Must(err)
		for _, entry := range pinned {
			s.Must(n.Client.Netlink.NeighDel(&entry))
		}
	}
	return took
}

func activeBridges(parents map[*testbed.Node]*testbed.Node) (count int) {
	links := map[*testbed.Node]int{}
	for child, parent := range parents {
		for _, end := range []*testbed.Node{child, parent} {
			if links[end]++; links[end] == 2 {
				count++
			}
		}
	}
	return count
}

// cutTreeLinks silences the links from five routers to their parents at once,
// as STP would take minutes for one after another. It returns their clients' outages in order.
func (s *segment) cutTreeLinks(parents map[*testbed.Node]*testbed.Node) (outages []time.Duration) {
	var links []*testbed.Link
	var flows []*testbed.Flow
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(len(s.Nodes)) {
		n := s.Nodes[i]
		link := n.LinkTo(parents[n])
		if len(links) < 5 && link != nil && s.survives(append(links, link)) {
			links, flows = append(links, link), append(flows, s.Flow(n, s.TestHost().Addr))
		}
	}
	if len(links) == 0 {
		s.t.Skip("no link of the tree has a way round it")
	}
	time.Sleep(rand.N(2 * time.Second)) // out of step with either protocol's hellos
	struck := time.Now()
	for _, link := range links {
		s.Must(link.Cut())
	}
	for _, flow := range flows {
		s.Must(flow.AwaitSteady(s.Context(), 500*time.Millisecond))
	}
	for _, flow := range flows {
		outages = append(outages, flow.Since(struck).Outage.Round(time.Millisecond))
	}
	slices.Sort(outages)
	return outages
}

// survives reports whether the routers stay connected without the links.
func (s *segment) survives(links []*testbed.Link) bool {
	reached := []*testbed.Node{s.Controller.Node}
	for i := 0; i < len(reached); i++ {
		for _, next := range reached[i].Neighbours() {
			if link := reached[i].LinkTo(next); link.Quality().Usable() && !slices.Contains(links, link) && !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	return len(reached) == len(s.Served(testbed.Outlook{}))
}

// BenchmarkSwitchLoop closes a loop over five hops while clients broadcast, and then pulls the cable that serves.
func BenchmarkSwitchLoop(b *testing.B) {
	const trials = 5
	// Between two switches, no router sees a carrier change.
	for _, where := range []string{"at-a-router", "between-switches"} {
		b.Run(where, func(b *testing.B) {
			var loops, takeovers []time.Duration
			for range trials {
				s := newSegment(b, testbed.Config{Graph: labtest.Graph(fiveHops), Agent: labtest.ShippedAgent.Path(b)})
				loop, takeover := s.closeAndOpenLoop(where == "at-a-router")
				loops, takeovers = append(loops, loop), append(takeovers, takeover)
				s.Close()
			}
			b.Log("loops:", loops, "takeovers:", takeovers)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(milliseconds(slices.Max(loops)), "longest-loop-ms")
			b.ReportMetric(milliseconds(slices.Max(takeovers)), "longest-takeover-ms")
		})
	}
}

func (s *segment) closeAndOpenLoop(atRouter bool) (loop, takeover time.Duration) {
	left, right := s.newSwitch(), s.newSwitch()
	cables := map[*testbed.Node]*testbed.Patch{s.Node("a"): s.patch(s.router("a"), left), s.Node("f"): s.patch(s.router("f"), right)}
	closing := s.patch(left, right)
	if atRouter {
		closing = cables[s.Node("f")]
	}
	s.Must(closing.SetPlugged(false))
	laptop := s.newClient(left)
	s.startAlone()
	census := s.census(laptop)
	defer census.Close()
	s.awaitExact(census)
	time.Sleep(time.Second + rand.N(time.Second)) // until probes have slowed, and out of step with them

	closed := time.Now()
	s.Must(closing.SetPlugged(true))
	var serving *testbed.Node
	s.Await(func() error {
		if serving = s.serving(s.Node("a"), s.Node("f")); serving == nil {
			return errors.New("neither port is blocked")
		}
		return nil
	})
	s.awaitExact(census)
	flow := s.Flow(s.Node("c"), laptop.Addr)
	defer flow.Close()
	loop = census.LoopedFor(closed)
	return loop, s.Across(flow, func() error { return cables[serving].SetPlugged(false) }).Outage
}
