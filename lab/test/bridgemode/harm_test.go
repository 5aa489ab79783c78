//go:build linux

package bridgemode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// These build a frame from its EtherType on.

func ipv4(protocol byte, fragment uint16, payload []byte) []byte {
	header := []byte{8, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol, 0, 0, 192, 168, 7, 1, 192, 168, 7, 2}
	binary.BigEndian.PutUint16(header[4:], uint16(20+len(payload)))
	binary.BigEndian.PutUint16(header[8:], fragment)
	var sum uint32
	for word := range slices.Chunk(header[2:], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(header[12:], ^uint16(sum+sum>>16))
	return append(header, payload...)
}

func ipv6(source netip.Addr, next byte, parts ...[]byte) []byte {
	payload := slices.Concat(parts...)
	return slices.Concat([]byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, byte(len(payload)), next, 255}, source.AsSlice(), []byte{0xfe, 0x80, 15: 2}, payload)
}

func udp(from, to uint16) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(from)<<16|uint32(to)), 0, 8, 0, 0)
}

func icmp(kind byte, target netip.Addr) []byte {
	return append([]byte{kind, 7: 0}, target.AsSlice()...)
}

func arpReply(mac []byte, address netip.Addr) []byte {
	return slices.Concat([]byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 2}, mac, address.AsSlice(), make([]byte, 10))
}

func tagged(body []byte) []byte { return append([]byte{0x81, 0, 0, 42}, body...) }

// crossing sends each body, and then a marker. It returns the names of those that arrive before the marker does.
func (s *segment) crossing(from, to frames, destination, source []byte, bodies map[string][]byte) (crossed []string) {
	s.t.Helper()
	s.extra++
	trailer := func(name string) []byte { return fmt.Appendf(nil, "<%s %d>", name, s.extra) }
	for name, body := range bodies {
		_, err := unix.Write(from.fd, slices.Concat(destination, source, body, trailer(name)))
		s.Must(err)
	}
	s.Await(func() error {
		_, _ = unix.Write(from.fd, slices.Concat(destination, from.mac, []byte{0x88, 0xb6}, trailer("marker"))) // the listener tells
		frame, marked := make([]byte, 2000), false
		for size, err := unix.Read(to.fd, frame); err == nil; size, err = unix.Read(to.fd, frame) {
			marked = marked || bytes.Contains(frame[:size], trailer("marker"))
			for name := range bodies {
				if bytes.Contains(frame[:size], trailer(name)) {
					crossed = append(crossed, name)
				}
			}
		}
		if !marked {
			return fmt.Errorf("no marker has come after %q", crossed)
		}
		return nil
	})
	return crossed
}

// unfiltered keeps br_netfilter from trimming the trailers of test frames.
func (s *segment) unfiltered() {
	for _, n := range s.Nodes {
		for _, family := range []string{"iptables", "ip6tables"} {
			_ = n.Sysctl("net/bridge/bridge-nf-call-"+family, "0") // the module may not be loaded
		}
	}
}

// portOf names the only client port of a router.
func (s *segment) portOf(n *testbed.Node) string {
	links, err := n.Netlink.LinkList()
	s.Must(err)
	for _, link := range links {
		if name := link.Attrs().Name; strings.HasPrefix(name, "lan") {
			return name
		}
	}
	return ""
}

func TestGuardStopsEveryPoseAndNothingElse(t *testing.T) {
	t.Parallel()
	s := newSegment(t, testbed.Config{Graph: labtest.Graph("box-user-till"), IPv6: true})
	s.unfiltered()
	for _, n := range s.Nodes {
		n.Flags = append(n.Flags, "--guard-clients")
	}
	gateway, stall := s.Node("box"), s.Node("till")
	gateway.Flags = append(gateway.Flags, "--trusted-port", s.portOf(gateway))
	s.startAlone()
	box, user, till := s.openFrames(gateway.Client, 0), s.openFrames(s.Node("user").Client, unix.ETH_P_ALL), s.openFrames(stall.Client, 0)

	address4, address6, own6 := gateway.Client.Addr, gateway.Client.Addr6, stall.Client.Addr6
	const options, fragment, icmpv6 = 60, 44, unix.IPPROTO_ICMPV6
	advert, offer := icmp(134, own6), ipv4(unix.IPPROTO_UDP, 0, udp(67, 68))
	poses := map[string][]byte{
		"DHCP":                      offer,
		"DHCP from another port":    ipv4(unix.IPPROTO_UDP, 0, udp(4000, 68)),
		"DHCP in fragments":         ipv4(unix.IPPROTO_UDP, 0x2000, udp(67, 68)),
		"tagged DHCP":               tagged(offer),
		"DHCP with two tags":        tagged(tagged(offer)),
		"DHCP in SNAP":              append([]byte{0, 36, 0xaa, 0xaa, 3, 0, 0, 0}, offer...),
		"DHCPv6":                    ipv6(own6, unix.IPPROTO_UDP, udp(547, 546)),
		"advertisement":             ipv6(own6, icmpv6, advert),
		"tagged advertisement":      tagged(ipv6(own6, icmpv6, advert)),
		"advertisement with option": ipv6(own6, options, []byte{icmpv6, 0, 1, 4, 7: 0}, advert),
		"advertisement in fragment": ipv6(own6, fragment, []byte{icmpv6, 0, 0, 1, 7: 0}, advert),
		"header in a later one":     ipv6(own6, fragment, []byte{options, 0, 0, 1, 7: 0}, []byte{options, 200, 7: 0}),
		"redirect":                  ipv4(unix.IPPROTO_ICMP, 0, icmp(5, address4)),
		"IPv6 redirect":             ipv6(own6, icmpv6, icmp(137, own6)),
		"VRRP":                      ipv4(112, 0, make([]byte, 20)),
		"ARP":                       arpReply(till.mac, address4),
		"tagged ARP":                tagged(arpReply(till.mac, address4)),
		"neighbour advertisement":   ipv6(own6, icmpv6, icmp(136, address6)),
		"solicitation":              ipv6(address6, icmpv6, icmp(135, own6)),
	}
	harmless := map[string][]byte{
		"DHCP request":         ipv4(unix.IPPROTO_UDP, 0, udp(68, 67)),
		"DHCPv6 request":       ipv6(own6, unix.IPPROTO_UDP, udp(546, 547)),
		"own ARP":              arpReply(till.mac, stall.Client.Addr),
		"own advertisement":    ipv6(own6, icmpv6, icmp(136, own6)),
		"asking for a router":  ipv6(own6, icmpv6, icmp(133, own6)),
		"asking for a gateway": ipv6(own6, icmpv6, icmp(135, address6)),
		"tagged UDP":           tagged(ipv4(unix.IPPROTO_UDP, 0, udp(4000, 53))),
		"first fragment":       ipv6(own6, fragment, []byte{unix.IPPROTO_UDP, 0, 0, 1, 7: 0}, udp(4000, 53)),
		"later fragment":       ipv4(unix.IPPROTO_UDP, 100, udp(67, 68)),
		"later IPv6 fragment":  ipv6(own6, fragment, []byte{icmpv6, 0, 1, 0, 7: 0}, advert),
		"GRE":                  ipv6(own6, unix.IPPROTO_GRE, make([]byte, 8)),
		"MLD":                  ipv6(own6, 0, []byte{icmpv6, 0, 5, 2, 0, 0, 1, 0}, icmp(143, own6)),
	}
	s.Await(func() error {
		if crossed := s.crossing(till, user, user.mac, till.mac, poses); len(crossed) > 0 {
			return fmt.Errorf("%q crossed", crossed)
		}
		return nil
	})
	if crossed := s.crossing(till, user, bytes.Repeat([]byte{0xff}, 6), till.mac, poses); len(crossed) > 0 {
		t.Errorf("%q crossed by broadcast", crossed)
	}
	if crossed := s.crossing(till, user, user.mac, till.mac, harmless); len(crossed) != len(harmless) {
		t.Errorf("of the harmless frames only %q crossed", crossed)
	}
	s.awaitLog(stall, fmt.Sprintf("host %s on port %s", net.HardwareAddr(till.mac), s.portOf(stall)), "msg=starting")

	// Having advertised, the box is known to be a gateway, and its MAC is kept for it too.
	served := map[string][]byte{"DHCP": offer, "advertisement": ipv6(address6, icmpv6, advert)}
	if crossed := s.crossing(box, user, user.mac, box.mac, served); len(crossed) != len(served) {
		t.Errorf("from the trusted port only %q crossed", crossed)
	}
	s.Await(func() error {
		if crossed := s.crossing(till, user, user.mac, box.mac, harmless); len(crossed) > 0 {
			return fmt.Errorf("%q crossed with the gateway's MAC", crossed)
		}
		return nil
	})
}

func TestWithNoGuardServersAndDisputesAreNamed(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	t.Parallel()
	s := newSegment(t, testbed.Config{Graph: labtest.Graph("a-b-c"), IPv6: true})
	a, b, c := s.Node("a"), s.Node("b"), s.Node("c")
	s.run(&a.Host, ip, "address add 192.168.1.1/24 dev br-lan")
	s.run(&b.Host, ip, "address add 192.168.1.1/24 dev br-lan")
	s.startAlone()
	// Neither announces the address that they share.
	for _, n := range []*testbed.Node{a, c} {
		s.run(&n.Client.Host, ip, "address add 10.64.99.1/16 dev eth0", "address add fd99::1/64 dev eth0 nodad")
	}
	s.run(&b.Client.Host, ip, "address add fd99::2/64 dev eth0 nodad")
	for _, shared := range []string{"10.64.99.1", "fd99::1"} {
		conn, err := b.Client.DialContext(s.Context(), "udp", net.JoinHostPort(shared, "9"))
		s.Must(err)
		_, err = conn.Write(nil) // so it asks who has the address
		s.Must(errors.Join(err, conn.Close()))
	}
	// One server is the router itself.
	var server frames
	s.Must(a.Do(func() (err error) {
		server.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	defer unix.Close(server.fd)
	bridge, offer := s.link(&a.Host, testbed.BridgeName), ipv4(unix.IPPROTO_UDP, 0, udp(67, 68))
	s.Must(unix.Bind(server.fd, &unix.SockaddrLinklayer{Ifindex: bridge.Index}))
	rogue := s.openFrames(c.Client, 0)
	server.broadcast(bridge.HardwareAddr, offer)
	rogue.broadcast(rogue.mac, offer)
	guests := s.openFrames(b.Client, 0)
	guests.broadcast(guests.mac, tagged(offer))
	rogue.broadcast(rogue.mac, tagged(offer))

	s.awaitLog(c, fmt.Sprintf("%s on port %s answers DHCP, beside the server %s", net.HardwareAddr(rogue.mac), s.portOf(c), bridge.HardwareAddr), "msg=starting")
	s.awaitLog(c, fmt.Sprintf("in VLAN 42 answers DHCP, beside the server %s", net.HardwareAddr(guests.mac)), "msg=starting")
	for _, n := range []*testbed.Node{a, c} {
		s.awaitLog(n, "address 10.64.99.1 is claimed by both", "msg=starting")
		s.awaitLog(n, "address fd99::1 is claimed by both", "msg=starting")
	}
	s.awaitLog(b, "address 192.168.1.1 is claimed by both this router", "msg=starting")
}

func TestAPortThatReflectsHurtsNobody(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	s := parallelSegment(t, "user-server-shed")
	hub := s.newSwitch()
	patch := s.patch(s.router("shed"), hub)
	census := s.census(s.newClient(hub))
	s.startAlone()
	s.run(hub, ip, "link set "+patch.Name+" type bridge_slave hairpin on")
	s.awaitLog(s.Node("shed"), "port "+patch.Name+" gets its own frames back", "msg=starting")
	s.awaitExact(census) // even the client behind it
	s.AwaitReachable()
}

func TestALoopBehindOnePortIsShutOut(t *testing.T) {
	s := parallelSegment(t, "user-server-shed")
	left, right := s.newSwitch(), s.newSwitch()
	patch := s.patch(s.router("shed"), left)
	s.startAlone()
	s.patch(left, right)
	second := s.patch(left, right)
	s.awaitLog(s.Node("shed"), "port "+patch.Name+" is blocked, as the switches behind it", "msg=starting")
	s.Must(second.SetPlugged(false))
	s.awaitExact(s.census(s.newClient(right)))
}

// The hosts never broadcast, so only the routers can tell the switch where they are.
func TestASwitchWithSTPFollowsTheServingRouter(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	s := parallelSegment(t, "a-b a-c")
	hub := s.newSwitch()
	s.run(hub, ip, "link set br-lan type bridge stp_state 1 forward_delay 200 hello_time 100")
	b, c := s.Node("b"), s.Node("c")
	for _, n := range []*testbed.Node{b, c} {
		s.patch(&n.Host, hub)
		n.Flags = append(n.Flags, "--guard-clients")
	}
	pc, server := s.newClient(hub), s.Node("a").Client
	s.pinNeighbours(pc, server)
	s.Must(s.StartAgents())
	var serving *testbed.Node
	s.Await(func() error {
		if serving = s.serving(b, c); serving == nil {
			return fmt.Errorf("neither %s nor %s stands by", b, c)
		}
		return nil
	})
	// From now on the switch forgets nothing by itself.
	s.run(hub, ip, "link set br-lan type bridge stp_state 0 ageing_time 100000")
	trip := testbed.Trip{From: &pc.Host, To: server.Addr}
	// It outlasts the flushes that follow the loop.
	s.Must(s.StartFlow(trip, 10*time.Millisecond, 64).AwaitSteady(s.Context(), 2*time.Second))
	s.Must(serving.LinkTo(s.Node("a")).Cut())
	s.AwaitTrips(trip)
}

func TestFullFramesCrossWithOneTagOrTwo(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	s := parallelSegment(t, "a-b")
	for _, n := range s.Nodes {
		s.run(&n.Host, ip, "link set mesh0 mtu 1500", "link set "+s.portOf(n)+" mtu 1508")
		s.run(&n.Client.Host, ip, "link set eth0 mtu 1508")
	}
	s.startAlone()
	from, to := s.openFrames(s.Node("a").Client, 0), s.openFrames(s.Node("b").Client, unix.ETH_P_ALL)
	full := append([]byte{0x88, 0xb6}, make([]byte, 1500-len("<one 1>"))...)
	if crossed := s.crossing(from, to, to.mac, from.mac, map[string][]byte{"one": tagged(full), "two": tagged(tagged(full))}); len(crossed) != 2 {
		t.Errorf("only %q crossed", crossed)
	}
}
