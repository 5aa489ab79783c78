//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// run runs each line's command on the host.
func run(t *testing.T, m *labtest.Mesh, h *testbed.Host, lines ...string) {
	t.Helper()
	for _, line := range lines {
		words := strings.Fields(line)
		program := testenv.Program(t, words[0], map[string]string{"ip": "iproute2", "nft": "nftables"}[words[0]])
		if printed, err := h.Output(m.Context(), program, words[1:]...); err != nil {
			t.Fatalf("%s: %v\n%s", line, err, printed)
		}
	}
}

func awaitExit(m *labtest.Mesh, n, gateway *testbed.Node) {
	m.Await(func() error {
		if exit := m.AwaitExits()[n]; exit != gateway {
			return fmt.Errorf("%s leaves by %s", n, exit)
		}
		return nil
	})
}

func TestConnectionsOutliveADrainAndAreCounted(t *testing.T) {
	m := build(t, "g-a-x-h", "g", "h")
	start(t, m)
	g, h, x := m.Node("g"), m.Node("h"), m.Node("x")
	awaitExit(m, x, h)
	var transfers labtest.Streams
	defer transfers.Stop()
	transfers.Start(m, m.Internet, &x.Host, 50_000)
	transfers.Start(m, m.Internet, &h.Host, 50_000)

	m.Order(api.Drain, h)
	awaitExit(m, x, g)
	awaitExit(m, h, g)
	m.AwaitSettled()
	transfers.AwaitProgress(m, 200_000)
	m.AwaitStatus(func(status *api.Status) error {
		if !slices.ContainsFunc(status.Gateways, func(g api.Gateway) bool { return g.Connections != nil && *g.Connections >= 2 }) {
			return fmt.Errorf("the gateways are %+v", status.Gateways)
		}
		return nil
	})
}

func TestAConnectionOutlivesADropoutThatChangesItsGateway(t *testing.T) {
	m := build(t, "g-x-h", "g", "h")
	start(t, m)
	x := m.Node("x")
	first := m.AwaitExits()[x]
	var transfers labtest.Streams
	defer transfers.Stop()
	transfers.Start(m, m.Internet, &x.Host, 50_000)
	m.Flow(x, m.Internet.Addr)
	m.Must(x.LinkTo(first).Cut())
	m.Await(func() error {
		if parent := x.ForestParent(); parent == nil || parent == first {
			return errors.New("x has no other gateway")
		}
		return nil
	})
	m.Must(x.LinkTo(first).Heal())
	transfers.AwaitProgress(m, 100_000)
}

func TestAForwardedPortIsAnsweredByItsOwnGateway(t *testing.T) {
	m := build(t, "g-a-b-h", "g", "h")
	start(t, m)
	g := m.Node("g")
	awaitExit(m, m.Node("a"), g)
	awaitExit(m, m.Node("b"), m.Node("h"))
	// If b began in g's tree, g holds its prefix for a second more.
	m.Await(func() error {
		const forestTable = 7471
		routes, err := g.Netlink.RouteListFiltered(netlink.FAMILY_V4, &netlink.Route{Table: forestTable}, netlink.RT_FILTER_TABLE)
		if slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst.IP.Equal(m.Node("b").Addr.AsSlice()) }) {
			return errors.New("g still has b in its tree")
		}
		return err
	})
	public := netip.MustParseAddr("198.19.0.2")
	for name, seesCaller := range map[string]bool{"a": true, "b": false, "h": false} {
		server := m.Node(topology.NodeID(name))
		listener, err := server.ListenTCP(netip.AddrPortFrom(server.Addr, 0))
		m.Must(err)
		defer listener.Close()
		port := netip.MustParseAddrPort(listener.Addr().String()).Port()
		run(t, m, &g.Host, fmt.Sprintf("nft add chain ip nat in { type nat hook prerouting priority -100; }; add rule ip nat in iifname wan0 tcp dport %d dnat to %s", port, server.Addr))
		conn, err := m.Internet.DialContext(m.Context(), "tcp", netip.AddrPortFrom(public, port).String())
		m.Must(err)
		defer conn.Close()
		accepted, err := listener.Accept()
		m.Must(err)
		defer accepted.Close()
		if saw := accepted.RemoteAddr().String(); (saw == conn.LocalAddr().String()) != seesCaller {
			t.Errorf("%s sees the caller at %s", name, saw)
		}
	}
}

func TestAFamilyThatTheNearestGatewayLacksLeavesByAnother(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-b-h", "g", "h"), IPv6: true})
	run(t, m, &m.Node("h").Host, "ip -6 route del default")
	// The other spells its default as two halves.
	run(t, m, &m.Node("g").Host, "ip route add 0.0.0.0/1 via 198.19.0.1", "ip route add 128.0.0.0/1 via 198.19.0.1", "ip route del default")
	start(t, m)
	awaitExit(m, m.Node("b"), m.Node("h"))
	for _, n := range m.Nodes {
		m.AwaitTrips(testbed.Trip{From: &n.Host, To: m.Internet.Addr6})
	}
	awaitProblem(t, m, "h: uplink", "IPv6")
}

func TestAnUplinkThatLeadsBackIntoTheMeshIsRefused(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-x", "g")})
	a, x := m.Node("a"), m.Node("x")
	m.Must(x.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "wan0"}, PeerName: "lan", PeerNamespace: netlink.NsFd(a.Handle())}))
	run(t, m, &a.Host, "ip link set lan up", "ip address add 10.64.9.1/24 dev lan")
	run(t, m, &x.Host, "ip link set wan0 up", "ip address add 10.64.9.2/24 dev wan0", "ip route add default via 10.64.9.1")
	a.Prefixes, x.Flags = append(a.Prefixes, netip.MustParsePrefix("10.64.9.0/24")), []string{"--uplink=wan0"}
	launch(m)
	awaitProblem(t, m, "x: uplink", "back into the mesh")
	m.Await(func() error {
		if x.ForestParent() != a || a.ForestParent() != m.Node("g") {
			return errors.New("x is still a gateway")
		}
		return nil
	})
}

func TestAFlowThatBeganWithNoUplinkGetsNAT(t *testing.T) {
	m := build(t, "g-a-h", "g", "h")
	h := m.Node("h")
	m.Must(h.Uplink.Down())
	start(t, m)
	flow := m.Flow(h, m.Internet.Addr)
	m.Must(h.Uplink.Up())
	awaitExit(m, h, h)
	m.Must(m.Node("g").Uplink.Down())
	began := time.Now()
	m.Await(func() error {
		if seen := flow.Since(began).SeenAs; len(seen) == 0 || m.GatewayAt(seen[len(seen)-1]) != h {
			return fmt.Errorf("the flow is seen as %v", seen)
		}
		return nil
	})
}

func TestStrictFirewallsOnRelaysDoNoHarm(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph(diamond, "g"), IPv6: true})
	for _, n := range m.Nodes {
		run(t, m, &n.Host, "nft add table inet strict; add chain inet strict early { type filter hook prerouting priority 10; }; "+
			"add rule inet strict early meta nfproto ipv6 ip6 saddr != fe80::/10 meta l4proto != ipv6-icmp fib saddr . mark . iif oif missing drop; "+
			"add chain inet strict relay { type filter hook forward priority 0; }; add rule inet strict relay ct state invalid drop")
	}
	start(t, m)
	x := m.Node("x")
	var transfers labtest.Streams
	defer transfers.Stop()
	transfers.Start(m, m.Internet, &x.Host, 2_000_000)
	first := x.ForestParent()
	second := m.Node(map[topology.NodeID]topology.NodeID{"a": "b", "b": "a"}[first.ID])
	for _, away := range []*testbed.Node{first, second} {
		transfers.AwaitProgress(m, 5_000_000)
		m.Must(x.LinkTo(away).Cut())
		transfers.AwaitProgress(m, 5_000_000)
		m.Must(x.LinkTo(away).Heal())
	}
	for _, n := range m.Nodes {
		if strings.Contains(n.Agent.Log(), "no-forwarding") {
			t.Errorf("%s takes a neighbour for one that does not forward", n)
		}
	}
}

func TestShortcutsOutlastTheControllerAndCanBeTurnedOff(t *testing.T) {
	m := build(t, "a-b-c-d-e-f-a")
	start(t, m)
	awaitDetours := func(want bool) {
		m.Await(func() error {
			detours := slices.ContainsFunc(m.Links(), func(l *testbed.Link) bool { return l.A.NextHop(l.B.Addr) != l.B || l.B.NextHop(l.A.Addr) != l.A })
			if detours != want {
				return fmt.Errorf("some neighbours talk the long way round: %v", detours)
			}
			return nil
		})
	}
	awaitDetours(false)
	m.Controller.Process.Kill()
	m.Flow(m.Node("c"), m.Node("d").Addr)
	m.Must(m.Link("c", "d").Cut())
	m.AwaitReachable()
	m.Must(m.Link("c", "d").Heal())
	awaitDetours(false)

	m.Controller.Flags = []string{"--shortcuts=false"}
	m.Must(m.Controller.Start())
	awaitDetours(true)
	m.AwaitReachable()
}

func TestNeighboursAreFoundWhereMulticastDoesNotPass(t *testing.T) {
	m := build(t, "g-a", "g")
	m.Must(m.Link("g", "a").Set(testbed.Quality{Unicast: 1}))
	for _, pair := range [][2]*testbed.Node{{m.Nodes[0], m.Nodes[1]}, {m.Nodes[1], m.Nodes[0]}} {
		run(t, m, &pair[0].Host, fmt.Sprintf("ip neighbour replace fe80::ff:fe00:%d lladdr %s dev mesh0", pair[1].MAC()[5], pair[1].MAC()))
	}
	m.Node("a").Flags = []string{"--neighbour=fe80::ff:fe00:0%mesh0", "--interface-cost=mesh0=2.5"}
	launch(m)
	m.AwaitStatus(func(status *api.Status) error {
		if link, _ := linkBetween(status, "a", "g"); !link.Usable || link.Cost != 2.5 {
			return fmt.Errorf("the link is %+v", link)
		}
		return nil
	})
}
