//go:build linux

package routemode

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// filterInternet replaces the test host's one rule for what it receives.
func filterInternet(t *testing.T, m *labtest.Mesh, rule string) {
	t.Helper()
	printed, err := m.Internet.Output(m.Context(), testenv.Program(t, "nft", "nftables"),
		"add table inet provider; flush table inet provider; table inet provider { chain in { type filter hook input priority 0; "+rule+"; }; }")
	if err != nil {
		t.Fatal(err, printed)
	}
}

// awaitDownload waits until a router can fetch from a server that sends its caller's address and then 100 kB, and is seen as wanted.
func awaitDownload(m *labtest.Mesh, n *testbed.Node, server string, seenAs func(netip.Addr) bool) {
	m.Await(func() error {
		ctx, stop := context.WithTimeout(m.Context(), time.Second)
		defer stop()
		conn, err := n.DialContext(ctx, "tcp", server)
		if err != nil {
			return err
		}
		context.AfterFunc(ctx, func() { conn.Close() })
		page, err := io.ReadAll(conn)
		if caller, _ := netip.ParseAddrPort(strings.TrimSpace(string(page))); err == nil && !seenAs(caller.Addr()) {
			return fmt.Errorf("%s is seen as %v", n, caller)
		}
		return err
	})
}

func serveDownloads(t *testing.T, m *labtest.Mesh) string {
	return serveTCP(t, m, func(conn net.Conn) {
		defer conn.Close()
		_, _ = fmt.Fprintf(conn, "%-100000s", conn.RemoteAddr())
	})
}

func through(m *labtest.Mesh, gateway *testbed.Node) func(netip.Addr) bool {
	return func(a netip.Addr) bool { return m.GatewayAt(a) == gateway }
}

func TestASecondLineServesWhileTheFirstIsABlackHole(t *testing.T) {
	m := build(t, "g-x", "g")
	g, x, server := m.Node("g"), m.Node("x"), serveDownloads(t, m)
	spare, err := g.Uplink.AddSpare()
	m.Must(err)
	m.Start()
	awaitDownload(m, x, server, through(m, g))
	m.Must(g.Uplink.SetBlackHole(true))
	for _, n := range m.Nodes {
		awaitDownload(m, n, server, func(a netip.Addr) bool { return a == spare })
	}
	m.Must(g.Uplink.SetBlackHole(false))
	awaitDownload(m, x, server, through(m, g))
}

func TestABackupTakesOverFromALineThatPassesOnlyPings(t *testing.T) {
	m := build(t, "g-b-x", "g", "b")
	b, x, server := m.Node("b"), m.Node("x"), serveDownloads(t, m)
	b.Flags = append(b.Flags, "--uplink-backup")
	awaitStates := func(backup, main string) {
		m.AwaitStatus(func(s *api.Status) error {
			if len(s.Gateways) != 2 || !s.Gateways[0].Backup || s.Gateways[0].State != backup || s.Gateways[1].State != main || !s.Settled {
				return fmt.Errorf("settled: %v, with %+v", s.Settled, s.Gateways)
			}
			return nil
		})
	}
	m.Start()
	awaitStates(api.GatewayIdle, api.GatewayUp)
	for _, n := range m.Nodes {
		awaitDownload(m, n, server, through(m, m.Node("g")))
	}
	filterInternet(t, m, `iifname "gateway0" meta l4proto != icmp drop`)
	awaitDownload(m, x, server, through(m, b))
	awaitStates(api.GatewayUp, api.GatewayDown)
}

func TestAProviderMayDropPings(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-x", "g"), IPv6: true})
	m.Node("g").Flags = []string{"--uplink-check=" + m.Internet.Addr6.String()}
	filterInternet(t, m, "icmp type echo-request drop; icmpv6 type echo-request drop")
	m.Start()
	const allJudged = 4 * time.Second
	m.Must(m.Flow(m.Node("x"), m.Internet.Addr).AwaitSteady(m.Context(), allJudged))
	if s := m.AwaitSettled(); s.Gateways[0].State != api.GatewayUp || len(s.Problems) > 0 {
		t.Errorf("got %+v, with %v", s.Gateways, s.Problems)
	}
}

func TestADeafServersDownloadCrossesANarrowLink(t *testing.T) {
	t.Parallel()
	for name, narrow := range map[string]func(*labtest.Mesh){
		"by its MTU": func(m *labtest.Mesh) {
			for _, n := range []*testbed.Node{m.Node("g"), m.Node("a")} {
				link, err := n.Netlink.LinkByName(testbed.RadioName)
				m.Must(err)
				m.Must(n.Netlink.LinkSetMTU(link, 1420))
			}
		},
		"that hides its size": func(m *labtest.Mesh) {
			quality := testbed.Radio(1)
			quality.MaxPacket = 1400
			m.Must(m.Link("g", "a").Set(quality))
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := build(t, "g-a-x", "g")
			narrow(m)
			filterInternet(t, m, "icmp type destination-unreachable drop")
			provider, err := m.Internet.Netlink.LinkByName("gateway0")
			m.Must(err)
			m.Must(m.Internet.Netlink.LinkSetGSOMaxSegs(provider, 1))
			m.Must(m.StartAgents())
			awaitDownload(m, m.Node("x"), serveDownloads(t, m), through(m, m.Node("g")))
		})
	}
}
