//go:build linux

package routemode

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestKernelRoutesAreThePlan(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: meshgen.Grid(4, 0, 3), IPv6: true})
	m.Controller.Flags = []string{"--shortcuts=false"}
	start(t, m)
	m.Await(func() error {
		status := m.AwaitSettled()
		names := status.Names()
		exits := m.AwaitExits()
		for _, n := range m.Nodes {
			planned, _ := status.Node(n.Name)
			if gateway := names[planned.Gateway.Planned]; exits[n].Name != gateway {
				return fmt.Errorf("packets from %s leave by %s; the plan says %q", n, exits[n], gateway)
			}
			if v4, v6 := n.ForestParent(), n.NextHop(m.Internet.Addr6); v4 != v6 {
				return fmt.Errorf("%s sends IPv4 to %s, but IPv6 to %s", n, v4, v6)
			}
			// Every ancestor must know the way back down.
			for child, parent := n, n.BackboneParent(); parent != nil; child, parent = parent, parent.BackboneParent() {
				for _, addr := range n.Addrs() {
					if hop := parent.NextHop(addr); hop != child {
						return fmt.Errorf("%s sends %s to %s; the plan says %s", parent, addr, hop, child)
					}
				}
			}
		}
		if m.Relays() != status.Plan.Bridges {
			return fmt.Errorf("the kernels have %d relays; the plan has %d", m.Relays(), status.Plan.Bridges)
		}
		return nil
	})
}

func TestWholePrefixesAreRouted(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph(diamond, "g"), IPv6: true})
	x := m.Node("x")
	var trips []testbed.Trip
	for _, text := range []string{"10.64.100.77/24", "fd64:0:0:100::77/64"} {
		address := netip.MustParsePrefix(text)
		m.Must(x.Serve(address.Addr()))
		x.Prefixes = append(x.Prefixes, address.Masked())
		for _, from := range m.Nodes {
			trips = append(trips, testbed.Trip{From: &from.Host, To: address.Addr()})
		}
	}
	start(t, m)
	m.AwaitTrips(trips...)
	m.Across(m.Flow(x, m.Internet.Addr6), x.LinkTo(x.ForestParent()).Cut)
	m.AwaitTrips(trips...)
	m.AwaitReachable()
}

func TestMovingToANewPlanLosesNoPacket(t *testing.T) {
	m := build(t, "g-a-x-y g-b-x g-z", "g")
	start(t, m)
	x, y := m.Node("x"), m.Node("y")
	flows := []*testbed.Flow{m.Flow(y, m.Internet.Addr), m.Flow(m.Node("z"), y.Addr)}
	began := time.Now()
	for range 4 {
		relay := x.ForestParent()
		moveOff(t, m, x, relay)
		m.Order(api.Undrain, relay)
	}
	for _, flow := range flows {
		m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
		expectNoLoss(t, "during four moves", flow.Since(began))
	}
}

func TestHopLimitHoldsInTheKernel(t *testing.T) {
	t.Parallel()
	// The hub alone can join all others, but that puts x, y and z three hops from g.
	const limit = 2
	g := labtest.Graph("g-a-hub g-b-hub g-c-hub hub-x hub-y hub-z a-x b-y c-z", "g")
	for i := len(g.Links) - 3; i < len(g.Links); i++ {
		g.Links[i].Cost = 2.5 // so the cheapest paths take three hops too
	}
	m := labtest.New(t, testbed.Config{Graph: g})
	root := m.Node("g")
	longest := func(to netip.Addr) (hops int) {
		for _, n := range m.Nodes {
			path := n.Path(to)
			if path[len(path)-1] != root {
				return len(m.Nodes)
			}
			hops = max(hops, len(path)-1)
		}
		return hops
	}
	c := m.Controller
	c.Flags = []string{"--weak-link=0", "--shortcuts=false"}
	start(t, m)
	m.Await(func() error {
		if hops := longest(root.Addr); hops != limit+1 {
			return fmt.Errorf("with no limit, the backbone has %d hops, so the test would prove nothing", hops)
		}
		return nil
	})

	m.Must(c.Process.Stop(m.Context()))
	for _, tree := range []string{"backbone", "forest"} {
		c.Flags = append(c.Flags, "--"+tree+"-objective=hops", fmt.Sprintf("--%s-max-hops=%d", tree, limit))
	}
	m.Must(c.Start())
	m.Await(func() error {
		m.AwaitSettled()
		if backbone, forest := longest(root.Addr), longest(m.Internet.Addr); max(backbone, forest) > limit {
			return fmt.Errorf("the backbone has %d hops, and the forest %d", backbone, forest)
		}
		return nil
	})
	m.AwaitReachable()
}
