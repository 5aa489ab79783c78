//go:build linux

package routemode

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// detour gives x a shortcut to the gateway, through a, and a longer one.
const detour = "g-a-x g-b-c-x"

func TestDeceptiveLinkIsAvoidedAndReported(t *testing.T) {
	t.Parallel()
	setLink := func(q testbed.Quality) func(*labtest.Mesh) error {
		return func(m *labtest.Mesh) error { return m.Link("a", "x").Set(q) }
	}
	for name, c := range map[string]struct {
		fault  wire.Fault
		strike func(*labtest.Mesh) error
	}{
		"unicast":      {wire.FaultNoUnicast, setLink(testbed.Quality{Multicast: 1})},
		"large frames": {wire.FaultNoLargeFrame, setLink(testbed.Quality{Multicast: 1, Unicast: 1, MaxPacket: 1300})},
		"IPv4":         {wire.FaultNoForwarding, dropForwarded("a", netlink.FAMILY_V4)},
		"IPv6":         {wire.FaultNoForwarding, dropForwarded("a", netlink.FAMILY_V6)},
	} {
		fault, strike := c.fault, c.strike
		t.Run(name, func(t *testing.T) {
			m := build(t, detour, "g")
			start(t, m)
			x := m.Node("x")
			awaitParent(t, m, x, m.Node("a"))
			const fullSize = 1500 - 28
			flow := m.StartFlow(testbed.Trip{From: &x.Host, To: m.Internet.Addr}, 20*time.Millisecond, fullSize)
			m.Must(flow.AwaitSteady(m.Context(), time.Second))

			m.Across(flow, func() error { return strike(m) })
			awaitParent(t, m, x, m.Node("c"))
			m.AwaitStatus(func(status *api.Status) error {
				there, _ := linkBetween(status, "x", "a")
				back, _ := linkBetween(status, "a", "x")
				if there.Fault != string(fault) && back.Fault != string(fault) {
					return fmt.Errorf("the link is reported as %+v and %+v", there, back)
				}
				return nil
			})
			awaitProblem(t, m, " x ", " a ", string(fault))
			m.AwaitReachable()
		})
	}
}

// dropForwarded makes a router drop what it should pass on, as a firewall's default policy may.
func dropForwarded(router topology.NodeID, family int) func(*labtest.Mesh) error {
	rule := netlink.NewRule()
	rule.Family, rule.Priority, rule.IifName, rule.Type = family, 1, testbed.RadioName, unix.RTN_BLACKHOLE
	return func(m *labtest.Mesh) error { return m.Node(router).Netlink.RuleAdd(rule) }
}

func awaitParent(t testing.TB, m *labtest.Mesh, child, want *testbed.Node) {
	t.Helper()
	m.Await(func() error {
		if parent := child.ForestParent(); parent != want {
			return fmt.Errorf("%s goes by way of %s, want %s", child, parent, want)
		}
		return nil
	})
}

func TestLinkWithoutUnicastIsNeverUsed(t *testing.T) {
	m := build(t, detour, "g")
	m.Must(m.Link("a", "x").Set(testbed.Quality{Multicast: 1}))
	m.Must(m.StartAgents())
	m.AwaitReachable()
	awaitParent(t, m, m.Node("x"), m.Node("c"))
}

func TestSilentLossesAreRepaired(t *testing.T) {
	m := build(t, "g-a-x-y g-b-x g-c-x", "g")
	start(t, m)
	x := m.Node("x")
	flow := m.Flow(m.Node("y"), m.Internet.Addr)
	m.Across(flow, x.LinkTo(x.ForestParent()).Cut)
	m.AwaitReachable()
	m.Across(flow, x.ForestParent().PowerOff)
	m.AwaitReachable()
	m.AwaitSettled()
}

func TestPulledCableFallsBackToTheRadio(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-x", "g"), Cables: [][2]topology.NodeID{{"x", "g"}}})
	start(t, m)
	x := m.Node("x")
	awaitParent(t, m, x, m.Node("g"))
	m.Across(m.Flow(x, m.Internet.Addr), func() error { return m.Cable(0).SetPlugged(false) })
	awaitParent(t, m, x, m.Node("a"))
	m.AwaitReachable()
}

func TestPartitionAndMerge(t *testing.T) {
	m := build(t, "g-a-b-c-h", "g", "h")
	m.Controller.Flags = []string{"--hold-down", "1s"}
	start(t, m)
	m.Must(m.Link("a", "b").Cut())
	m.AwaitSettled()
	m.Await(func() error {
		b, c, h := m.Node("b"), m.Node("c"), m.Node("h")
		roots := slices.DeleteFunc([]*testbed.Node{b, c, h}, func(n *testbed.Node) bool { return n.BackboneParent() != nil })
		if len(roots) != 1 || b.BackboneParent() == m.Node("a") {
			return fmt.Errorf("the far side has the roots %v", roots)
		}
		return nil
	})
	m.AwaitReachable()
	m.Must(m.Link("a", "b").Heal())
	m.AwaitReachable()
	m.AwaitSettled()
}
