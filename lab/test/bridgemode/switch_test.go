//go:build linux

package bridgemode

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

const blocked = "is blocked to break a loop"

func TestLoopThroughASwitchIsBroken(t *testing.T) {
	cablings := map[string][]topology.NodeID{
		"two routers":             {"a", "c"},
		"three routers":           {"a", "b", "d"},
		"two ports of one router": {"b", "b"},
	}
	for name, routers := range cablings {
		t.Run(name, func(t *testing.T) {
			s := parallelSegment(t, "a-b-c-d")
			s.Start()
			hub := s.newSwitch()
			census := s.census(s.newClient(hub))
			var patches []*testbed.Patch
			for _, id := range routers {
				patches = append(patches, s.patch(s.router(id), hub))
			}
			s.awaitProblems(len(routers)-1, blocked)
			s.awaitExact(census)
			s.AwaitReachable()

			// Whichever port was open, the last must serve the switch in the end.
			for _, patch := range patches[:len(patches)-1] {
				s.Must(patch.SetPlugged(false))
			}
			s.awaitProblems(0, blocked)
			s.awaitExact(census)
		})
	}
}

// Probes that crossed the mesh would have the ports on one switch yield to those on the other.
func TestEachSwitchKeepsAPort(t *testing.T) {
	s := parallelSegment(t, "a-b-c-d")
	left, right := s.newSwitch(), s.newSwitch()
	for id, hub := range map[topology.NodeID]*testbed.Host{"a": left, "b": left, "c": right, "d": right} {
		s.patch(s.router(id), hub)
	}
	s.Start()
	s.awaitProblems(2, blocked)
	s.awaitExact(s.census(s.newClient(left), s.newClient(right)))
}

// cabledTwice has b and c on one switch from the start.
func cabledTwice(t *testing.T) (s *segment, census *testbed.Census, serving, standby *testbed.Node) {
	s = parallelSegment(t, "a-b a-c")
	hub := s.newSwitch()
	s.patch(s.router("b"), hub)
	s.patch(s.router("c"), hub)
	s.Start()
	s.awaitProblems(1, blocked)
	census = s.census(s.newClient(hub))
	s.awaitExact(census)
	status, err := s.Controller.Status(s.Context())
	s.Must(err)
	if b, _ := status.Node("b"); len(b.Problems) > 0 {
		return s, census, s.Node("c"), s.Node("b")
	}
	return s, census, s.Node("b"), s.Node("c")
}

func TestSwitchOutlivesItsRoutersRadio(t *testing.T) {
	s, census, serving, _ := cabledTwice(t)
	link := serving.LinkTo(s.Node("a"))
	s.Must(link.Cut())
	s.awaitExact(census) // even the client of the router that was cut off, by way of the switch
	s.Must(link.Heal())
	s.AwaitSettled()
	s.awaitProblems(1, blocked)
	s.awaitExact(census)
	s.Must(census.Looped(0))
}

func TestSwitchMakesNoLoopWhenAgentsAreKilled(t *testing.T) {
	s, census, serving, standby := cabledTwice(t)
	standby.Agent.Kill()
	s.Must(standby.StartAgent())
	s.awaitLog(standby, "msg=backbone", "leftovers=true")
	s.awaitExact(census)
	serving.Agent.Kill()
	s.awaitProblems(0, blocked)
	s.awaitExact(census)
	s.Must(census.Looped(0))
}

func TestBlockOutlivesAFirewallReload(t *testing.T) {
	nft := testenv.Program(t, "nft", "nftables")
	s, census, _, standby := cabledTwice(t)
	_, err := standby.Output(s.Context(), nft, "flush", "ruleset")
	s.Must(err)
	s.Await(func() error {
		_, err := standby.Output(s.Context(), nft, "list", "table", "bridge", "copse")
		return err
	})
	s.awaitExact(census)
}

// serving returns the one of two routers on a switch whose fellow has logged that it stands by, or nil.
func (s *segment) serving(a, b *testbed.Node) *testbed.Node {
	for n, other := range map[*testbed.Node]*testbed.Node{a: b, b: a} {
		if strings.Contains(other.Agent.Log(), blocked) {
			return n
		}
	}
	return nil
}

func TestStormDiesOutWithNoAgentToBreakTheLoop(t *testing.T) {
	s := parallelSegment(t, "a-b")
	s.startAlone()
	hub := s.newSwitch()
	for _, n := range s.Nodes {
		n.Agent.Kill()
	}
	for _, n := range s.Nodes {
		s.patch(&n.Host, hub)
	}
	sentBytes := func() uint64 {
		sent, err := s.Node("a").SentBytes()
		s.Must(err)
		return sent
	}
	const hundredLaps = 100 * 112
	last := sentBytes()
	storm := last + hundredLaps
	s.Await(func() error {
		if last < storm {
			// Nobody has the address, so the client broadcasts requests for it. The bridge holds them until the dead agent's attendance lapses.
			_, err := testbed.Try(s.Context(), 0, testbed.Trip{From: s.Node("a").Edge(), To: netip.MustParseAddr("10.64.255.1")})
			s.Must(err)
		}
		was := last
		if last = sentBytes(); last < storm || last != was {
			return fmt.Errorf("the radio has sent %d bytes, %d of them just now; want over %d, and then none", last, last-was, storm)
		}
		return nil
	})
}
