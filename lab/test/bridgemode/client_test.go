//go:build linux

package bridgemode

import (
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

const fiveHops = "a-b-c-d-e-f"

func TestDHCPAcrossFiveHops(t *testing.T) {
	dnsmasq, busybox := testenv.Program(t, "dnsmasq", "dnsmasq-base"), testenv.Program(t, "busybox", "busybox")
	s := parallelSegment(t, fiveHops)
	s.startAlone()
	// In debugging mode it changes no user or group, which a user namespace would refuse.
	_, err := s.Node("a").Client.Start("dnsmasq", dnsmasq, "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping",
		"--dhcp-range=10.64.100.1,10.64.100.9,1h", "--dhcp-leasefile="+filepath.Join(s.Dir, "leases"))
	s.Must(err)
	laptop, err := s.NewClient(netip.Addr{}, netip.Addr{})
	s.Must(err)
	s.Must(laptop.Plug(s.router("f")))
	printed, err := laptop.Output(s.Context(), busybox, "udhcpc", "-f", "-q", "-T", "1", "-t", "0", "-s", "/bin/true", "-i", testbed.ClientPort)
	if err != nil || !regexp.MustCompile(`lease of 10\.64\.100\.\d obtained`).MatchString(printed) {
		t.Fatalf("udhcpc: %v\n%s", err, printed)
	}
}

// The bridges are the kernel's default, so they snoop on multicast.
func TestNeighbourDiscoveryAndFullFramesAcrossFiveHops(t *testing.T) {
	t.Parallel()
	s := newSegment(t, testbed.Config{Graph: labtest.Graph(fiveHops), IPv6: true})
	for _, n := range s.Nodes {
		s.Must(n.Netlink.LinkSetMTU(&netlink.Device{LinkAttrs: *s.link(&n.Host, testbed.RadioName)}, 1500))
	}
	s.Must(s.StartAgents())
	const fullPayload = 1500 - 40 - 8
	flow := s.StartFlow(testbed.Trip{From: s.Node("a").Edge(), To: s.Node("f").Client.Addr6}, 10*time.Millisecond, fullPayload)
	s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
	s.awaitExact(s.census())
}

// roamingMesh has the server's router between two branches, so that its stale entry points the wrong way.
const roamingMesh = "hub-b-old hub-c-new hub-d"

func TestSilentClientKeepsItsConnectionWhenItMoves(t *testing.T) {
	s := parallelSegment(t, roamingMesh)
	s.startAlone()
	server, laptop := s.Node("d").Client, s.Node("old").Client
	listener, err := laptop.ListenTCP(netip.AddrPortFrom(laptop.Addr, 22))
	s.Must(err)
	defer listener.Close()
	sender, err := server.DialContext(s.Context(), "tcp", listener.Addr().String())
	s.Must(err)
	defer sender.Close()
	receiver, err := listener.Accept()
	s.Must(err)
	defer receiver.Close()

	for _, next := range []*testbed.Node{s.Node("new"), s.Node("b"), s.Node("old")} {
		s.Must(laptop.Plug(&next.Host))
		s.pinNeighbours(server, laptop)
		_, err := io.WriteString(sender, "?")
		s.Must(err)
		s.Must(receiver.SetReadDeadline(time.Now().Add(labtest.Patience)))
		if _, err := receiver.Read(make([]byte, 1)); err != nil {
			t.Fatalf("at %s: %v", next, err)
		}
	}
}

// Behind a switch no carrier changes, and the client's one unicast does not even leave its router.
func TestMeshLearnsOfAClientThatMovesBehindASwitch(t *testing.T) {
	s := parallelSegment(t, roamingMesh)
	here, there := s.newSwitch(), s.newSwitch()
	s.patch(s.router("old"), here)
	s.patch(s.router("new"), there)
	server, printer, laptop := s.Node("d").Client, s.Node("new").Client, s.newClient(here)
	s.startAlone()
	s.AwaitTrips(testbed.Trip{From: &server.Host, To: laptop.Addr}, testbed.Trip{From: &server.Host, To: printer.Addr})

	s.Must(laptop.Plug(there))
	s.pinNeighbours(laptop, server)
	s.pinNeighbours(laptop, printer)
	s.AwaitTrips(testbed.Trip{From: &laptop.Host, To: printer.Addr})
	s.AwaitTrips(testbed.Trip{From: &server.Host, To: laptop.Addr})
}

func TestStopLeavesOnlyWhatWasThere(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	own, lent := s.Node("b"), s.Node("c")
	lent.Flags = nil // so it makes a bridge of its own
	describe := func(n *testbed.Node) string {
		links, err := n.Netlink.LinkList()
		s.Must(err)
		var text strings.Builder
		for _, link := range links {
			a := link.Attrs()
			fmt.Fprintln(&text, a.Name, a.HardwareAddr, a.MTU, a.MasterIndex)
		}
		return text.String()
	}
	before := map[*testbed.Node]string{own: describe(own), lent: describe(lent)}
	bridge := *s.link(&own.Host, testbed.BridgeName)
	s.Must(s.StartAgents())
	s.Await(func() error {
		if len(own.Tunnels()) != 2 || !strings.Contains(describe(lent), "br-copse") {
			return fmt.Errorf("the tree has not formed:\n%s%s", describe(own), describe(lent))
		}
		return nil
	})
	if now := s.link(&own.Host, testbed.BridgeName); now.MTU != bridge.MTU || now.HardwareAddr.String() != bridge.HardwareAddr.String() {
		t.Errorf("the bridge had address %s and MTU %d, and now has %s and %d", bridge.HardwareAddr, bridge.MTU, now.HardwareAddr, now.MTU)
	}
	for n, was := range before {
		s.Must(n.Agent.Stop(s.Context()))
		if now := describe(n); now != was {
			t.Errorf("%s had:\n%sand is left with:\n%s", n, was, now)
		}
	}
}
