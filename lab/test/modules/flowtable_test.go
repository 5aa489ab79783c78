//go:build ship

package modules

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// offload does what firewall4 does for flow_offloading.
func (m mesh) offload(n *testbed.Node, devices ...string) {
	m.run(&n.Host, `nft add table inet fast { flowtable ft { hook ingress priority 0; devices = { %s }; };
		chain through { type filter hook forward priority 0; meta l4proto { tcp, udp } flow offload @ft; }; }`, strings.Join(append(devices, n.Interfaces()...), ", "))
}

// start and parent go by the agents' word, as the lab cannot read a next hop's alias.
func (m mesh) start() {
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
	m.awaitSettled()
	m.AwaitReachable()
}

func (m mesh) parent(n *testbed.Node) (parent *testbed.Node) {
	m.AwaitStatus(func(status *api.Status) error {
		if node, found := status.Node(n.Name); found {
			parent = m.Node(topology.NodeID(status.Names()[node.Forest.Actual]))
		}
		if parent == nil {
			return fmt.Errorf("%s has no parent", n)
		}
		return nil
	})
	return parent
}

// newClient puts a host on the router's LAN, so that the router forwards its packets.
func (m mesh) newClient(n *testbed.Node, subnet string) *testbed.Host {
	client, err := m.NewSwitch()
	m.Must(err)
	m.run(&n.Host, "ip link add lan0 up type veth peer name eth0 netns /proc/1/fd/%d", int(client.Handle()))
	m.run(&n.Host, "ip address add %s.1/24 dev lan0", subnet)
	m.run(client, "ip link set eth0 up")
	m.run(client, "ip address add %s.2/24 dev eth0", subnet)
	m.run(client, "ip route add default via %s.1", subnet)
	client.Addr, n.Prefixes = netip.MustParseAddr(subnet+".2"), append(n.Prefixes, netip.MustParsePrefix(subnet+".0/24"))
	return client
}

// connect returns a connection to a server that sends back what it gets.
func (m mesh) connect(client, server *testbed.Host) (conn net.Conn) {
	listener, err := server.ListenTCP(netip.AddrPortFrom(server.Addr, 0))
	m.Must(err)
	defer listener.Close()
	conn, err = client.DialContext(m.Context(), "tcp", listener.Addr().String())
	m.Must(err)
	far, err := listener.Accept()
	m.Must(err)
	go func() { _, _ = io.Copy(far, far) }() // the client tells
	m.t.Cleanup(func() { _ = errors.Join(conn.Close(), far.Close()) })
	return conn
}

// exchange makes enough round trips for each router to offload the connections, and then to use that.
func (m mesh) exchange(when string, conns ...net.Conn) {
	m.t.Helper()
	began, block := time.Now(), make([]byte, 4000)
	for _, conn := range conns {
		m.Must(conn.SetDeadline(began.Add(20 * time.Second)))
		for range 20 {
			_, err := conn.Write(block)
			if err == nil {
				_, err = io.ReadFull(conn, block)
			}
			if err != nil {
				m.t.Fatalf("%s: %v", when, err)
			}
		}
	}
	m.t.Logf("%s: %v", when, time.Since(began))
}

func (m mesh) awaitOffloaded(routers ...*testbed.Node) {
	m.t.Helper()
	for _, n := range routers {
		m.Await(func() error {
			if table := m.run(&n.Host, "cat /proc/net/nf_conntrack"); !strings.Contains(table, "[OFFLOAD]") {
				return fmt.Errorf("%s offloads nothing:\n%s", n, table)
			}
			return nil
		})
	}
}

func tcpCrossesFlowtables(t *testing.T) {
	m := newMesh(t, "g-b-a g-c-a", "g")
	a, g := m.Node("a"), m.Node("g")
	client, neighbour := m.newClient(a, "10.64.200"), m.newClient(g, "10.64.201")
	m.offload(a, "lan0")
	m.offload(g, "lan0", testbed.UplinkName)
	m.offload(m.Node("b"))
	m.start()
	// A firewall may be reloaded with offloading while the agent runs.
	m.offload(m.Node("c"))
	m.Await(func() error {
		if routes := m.run(&m.Node("c").Host, "ip -4 route show table all"); strings.Contains(routes, "via inet6") {
			return fmt.Errorf("c has not noticed its flowtable:\n%s", routes)
		}
		return nil
	})

	conns := []net.Conn{m.connect(client, m.TestHost()), m.connect(client, neighbour)}
	m.exchange("at first", conns...)
	m.awaitOffloaded(a, g)
	// Relays track no TCP, so only UDP takes their fast path.
	relay, flow := m.parent(a), m.StartFlow(testbed.Trip{From: client, To: m.TestHost().Addr}, 5*time.Millisecond, 0)
	m.Must(flow.AwaitSteady(m.Context(), time.Second))
	m.awaitOffloaded(relay)

	began := time.Now()
	m.Must(a.LinkTo(relay).Cut())
	m.exchange("across a repair", conns...)
	m.Must(flow.AwaitSteady(m.Context(), time.Second))
	t.Log("UDP stopped for", flow.Since(began).Outage)
	m.awaitOffloaded(m.Node(map[string]topology.NodeID{"b": "c", "c": "b"}[relay.Name]))
	m.exchange("after it", m.connect(client, m.TestHost()), m.connect(neighbour, client))

	m.Must(a.Agent.Stop(m.Context()))
	if left := m.run(&a.Host, "ip -4 neighbour show nud permanent"); left != "" {
		t.Errorf("a stop left %s", left)
	}
}
