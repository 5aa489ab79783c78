//go:build linux

package bridgemode

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

func withGateways(t *testing.T, links string, gateways ...topology.NodeID) *segment {
	t.Parallel()
	return newSegment(t, testbed.Config{Graph: labtest.Graph(links, gateways...), SharedAddress: true, IPv6: true})
}

// awaitExit waits until a host's new flows to these addresses leave by a gateway.
func (s *segment) awaitExit(from *testbed.Client, gateway topology.NodeID, far ...netip.Addr) {
	s.t.Helper()
	if far == nil {
		far = s.Internet.Addrs()
	}
	for _, to := range far {
		s.Await(func() error {
			trip := testbed.Trip{From: &from.Host, To: to}
			seen, err := testbed.Try(s.t.Context(), 200*time.Millisecond, trip)
			if err == nil && s.GatewayAt(seen[trip]) != s.Node(gateway) {
				err = fmt.Errorf("%s reaches %s as %v, and not by %s", from.Addr, to, seen[trip], gateway)
			}
			return err
		})
	}
}

// awaitRing waits until each gateway has another to refer IPv4 to.
func (s *segment) awaitRing() {
	s.t.Helper()
	s.Await(func() error {
		next := map[string]bool{}
		for _, n := range s.Gateways() {
			routes, _ := n.Netlink.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Table: 7501}, netlink.RT_FILTER_TABLE)
			for _, route := range routes {
				next[route.Gw.String()] = true
			}
		}
		if len(next) < len(s.Gateways()) {
			return fmt.Errorf("the gateways refer only to %v", next)
		}
		return nil
	})
}

// connections are a client's TCP, both ways, and UDP, in both families.
type connections struct {
	*segment
	streams labtest.Streams
	flows   []*testbed.Flow
	began   time.Time
}

func (s *segment) connect(n *testbed.Node) *connections {
	c := &connections{segment: s, began: time.Now()}
	c.streams.Start(s.Mesh, s.Internet, n.Edge(), 100_000)
	for _, far := range s.Internet.Addrs() {
		c.streams = append(c.streams, labtest.Exchanges(s.Mesh, far, true, n)...)
		c.flows = append(c.flows, s.StartFlow(testbed.Trip{From: n.Edge(), To: far}, 10*time.Millisecond, 0))
	}
	s.t.Cleanup(c.streams.Stop)
	c.awaitKept()
	return c
}

func (c *connections) awaitKept() {
	c.t.Helper()
	c.streams.AwaitProgress(c.Mesh, 50_000)
	for _, flow := range c.flows {
		c.Must(flow.AwaitSteady(c.Context(), 100*time.Millisecond))
		if seen := flow.Since(c.began).SeenAs; len(seen) != 1 {
			c.t.Fatalf("a flow was seen as %v", seen)
		}
	}
}

func (s *segment) shapeUplinks(mbits float64) {
	for _, n := range s.Gateways() {
		s.Must(n.Uplink.Shape(mbits))
	}
}

func TestARoamingClientKeepsItsConnectionsAmongThreeGatewaysWithNoController(t *testing.T) {
	s := withGateways(t, "a-g1-g2-g3-c g2-b", "g1", "g2", "g3")
	s.shapeUplinks(5)
	s.Must(s.router("g2").AddAddress(testbed.BridgeName, netip.MustParsePrefix("10.64.255.2/16"))) // the others do without
	s.startAlone()
	s.awaitRing()
	phone := s.Node("a").Client
	s.awaitExit(phone, "g1")
	kept := s.connect(s.Node("a"))
	for _, move := range [][2]topology.NodeID{{"c", "g3"}, {"a", "g1"}, {"b", "g2"}} {
		s.Must(phone.Plug(s.router(move[0])))
		s.awaitExit(phone, move[1])
		kept.awaitKept()
	}

	// A flow leaves a line that has died, and does not go back to it. Either of the others may take it, as they hear the news in turn.
	flow := kept.flows[0]
	s.Must(s.Node("g1").Uplink.SetBlackHole(true))
	s.awaitExit(s.Node("a").Client, "g2")
	s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
	moved := time.Now()
	s.Must(s.Node("g1").Uplink.SetBlackHole(false))
	s.Must(phone.Plug(s.router("a")))
	s.awaitExit(phone, "g1")
	s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
	if seen := flow.Since(moved).SeenAs; len(seen) != 1 || s.GatewayAt(seen[0]) == s.Node("g1") {
		t.Errorf("after its line died, the flow was seen as %v", seen)
	}

	// Nor does one wait for a gateway that has lost power.
	s.Must(s.Node("g2").PowerOff())
	s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
}

func TestThePlanBalancesGatewaysAndObeysPinsAndDrains(t *testing.T) {
	// All but d are nearest to g1.
	s := withGateways(t, "g1-a-d-g2 g1-b-d g1-c-d a-b-c", "g1", "g2")
	s.shapeUplinks(5)
	s.Start()
	s.Await(func() error {
		if loads := testbed.Loads(s.AwaitExits()); loads[s.Node("g1")] != 3 {
			return fmt.Errorf("the gateways have %v", loads)
		}
		return nil
	})
	s.awaitRing()
	client, err := s.Controller.Client()
	s.Must(err)
	_, err = client.Do(s.Context(), api.Pin, api.Order{Node: "d", Gateway: "g1"})
	s.Must(err)
	d := s.Node("d")
	s.awaitExit(d.Client, "g1")
	s.AwaitSettled()
	kept := s.connect(d)

	s.Order(api.Drain, s.Node("g1"))
	for _, n := range s.Nodes {
		s.awaitExit(n.Client, "g2")
	}
	kept.awaitKept()
	s.AwaitStatus(func(status *api.Status) error {
		for _, g := range status.Gateways {
			if g.Connections != nil && *g.Connections >= 3 {
				return nil
			}
		}
		return fmt.Errorf("no gateway counts the connections: %+v", status.Gateways)
	})
	s.awaitExact(s.census())
}

func TestABackupWaitsAndAFamilyLeavesByTheGatewayThatHasIt(t *testing.T) {
	s := withGateways(t, "spare-a-narrow-full", "spare", "narrow", "full")
	s.Node("spare").Flags = append(s.Node("spare").Flags, "--uplink-backup")
	narrow := s.Node("narrow")
	s.Must(narrow.Sysctl("net/ipv6/conf/"+testbed.UplinkName+"/disable_ipv6", "1"))
	s.Must(s.StartAgents())
	phone := s.Node("spare").Client
	s.awaitExit(phone, "narrow", s.Internet.Addr)
	s.awaitExit(phone, "full", s.Internet.Addr6)
	s.Must(narrow.Uplink.SetBlackHole(true))
	s.Must(s.Node("full").Uplink.SetBlackHole(true))
	s.awaitExit(s.Node("full").Client, "spare")
}

func TestALineIsSharedAmongRoutersAndNotAmongStreams(t *testing.T) {
	s := withGateways(t, "a-g-b", "g")
	s.Node("g").Uplink.Capacity = 10
	s.Must(s.Controller.Init())
	settings, err := os.ReadFile(s.Controller.ConfigFile())
	s.Must(err)
	s.Must(os.WriteFile(s.Controller.ConfigFile(), append(settings, "  - {name: a, demand: 3}\n"...), 0o600))
	s.Start()
	s.AwaitRatio(s.Internet.Addr, false, s.Node("a"), s.Node("b"), 3, 10)
	s.AwaitRatio(s.Internet.Addr6, true, s.Node("a"), s.Node("b"), 3, 10)
	s.AwaitStatus(func(status *api.Status) error {
		if n, _ := status.Node("b"); n.Share == nil || n.Share.Limit != api.LimitLine {
			return fmt.Errorf("the share of b is %+v", n.Share)
		}
		return nil
	})
}

func TestAGatewayGuardsItsUplinkAndLeavesNothingBehind(t *testing.T) {
	s := withGateways(t, "a-g", "g")
	g, modem := s.Node("g"), netip.MustParseAddr("192.168.100.1")
	g.Flags = append(g.Flags, "--guard-uplink")
	s.Must(s.Internet.Serve(modem))
	s.startAlone()
	s.AwaitTrips(testbed.Trip{From: &g.Host, To: modem})
	trip := testbed.Trip{From: s.Node("a").Edge(), To: modem}
	if seen, _ := testbed.Try(t.Context(), 300*time.Millisecond, trip); seen[trip].IsValid() {
		t.Error("a client reaches the modem")
	}
	mac := s.link(&g.Host, driver.SharedName).HardwareAddr.String()
	s.Must(g.Agent.Stop(s.Context()))
	links, err := g.Netlink.LinkList()
	s.Must(err)
	for _, link := range links {
		entries, _ := g.Netlink.NeighList(link.Attrs().Index, netlink.FAMILY_ALL)
		if strings.HasPrefix(link.Attrs().Name, "copse") || strings.Contains(fmt.Sprint(entries), mac) {
			t.Errorf("%s is left, with %v", link.Attrs().Name, entries)
		}
	}
}
