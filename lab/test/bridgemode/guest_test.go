//go:build linux

package bridgemode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// netifd deletes its bridge when the network goes down, and gives up if the name is taken when it comes back.
func TestANamedBridgeIsLeftToItsOwner(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	s.startAlone()
	b, bridge := s.Node("b"), func() netlink.Link {
		return &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: testbed.BridgeName, TxQLen: -1}}
	}
	s.Must(b.Netlink.LinkDel(bridge()))
	s.awaitLog(b, "bridge br-lan does not exist", "msg=starting")
	s.AwaitTrips(testbed.Trip{From: s.Node("a").Edge(), To: s.Node("c").Client.Addr})

	s.Must(b.Netlink.LinkAdd(bridge()))
	s.Must(b.SetLink(testbed.BridgeName, true))
	s.Must(b.Client.Plug(&b.Host))
	s.AwaitReachable()
	s.Await(func() error {
		if _, err := b.Netlink.LinkByName("copse-standin"); err == nil {
			return errors.New("the stand-in remains")
		}
		return nil
	})
}

// download fetches more than one window of full segments.
func (s *segment) download(client, server *testbed.Client, address netip.Addr) {
	s.t.Helper()
	const size = 100_000
	// Real frames, and not the merged ones that a veth passes.
	s.Must(server.Netlink.LinkSetGSOMaxSegs(&netlink.Device{LinkAttrs: *s.link(&server.Host, testbed.ClientPort)}, 1))
	listener, err := server.ListenTCP(netip.AddrPortFrom(address, 0))
	s.Must(err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			// A download that began before the link was known to be narrow never ends.
			go func() {
				defer conn.Close()
				_, _ = conn.Write(make([]byte, size)) // the reader tells
			}()
		}
	}()
	s.Await(func() error {
		conn, err := client.DialContext(s.Context(), "tcp", listener.Addr().String())
		if err != nil {
			return err
		}
		defer conn.Close()
		s.Must(conn.SetDeadline(time.Now().Add(time.Second)))
		_, err = io.CopyN(io.Discard, conn, size)
		return err
	})
}

func TestDownloadsCrossALinkThatDropsLargeFrames(t *testing.T) {
	for _, carries := range []int{1500, 1300} {
		t.Run(fmt.Sprint(carries), func(t *testing.T) {
			t.Parallel()
			s := newSegment(t, testbed.Config{Graph: labtest.Graph("a-b-c"), IPv6: true})
			s.Must(s.Link("b", "c").Set(testbed.Quality{Multicast: 1, Unicast: 1, MaxPacket: carries}))
			s.Must(s.StartAgents())
			a, c := s.Node("a").Client, s.Node("c").Client
			s.download(a, c, c.Addr)
			s.download(c, a, a.Addr6)
			if carries < 1500 {
				return
			}
			// Other protocols are told by ICMP, and then fragment.
			s.Must(s.StartFlow(testbed.Trip{From: &a.Host, To: c.Addr}, 10*time.Millisecond, 1472).AwaitSteady(s.Context(), 100*time.Millisecond))
			s.Must(s.StartFlow(testbed.Trip{From: &a.Host, To: c.Addr6}, 10*time.Millisecond, 1452).AwaitSteady(s.Context(), 100*time.Millisecond))

			s.Must(s.Node("c").Agent.Stop(s.Context()))
			routes, err := s.Node("c").Netlink.RouteList(nil, unix.AF_INET6)
			if err != nil || slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.MTU != 0 }) {
				t.Errorf("a stop left %v: %v", routes, err)
			}
		})
	}
}

func TestDownloadsCrossAnInterfaceThatRefusesALargerMTU(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	s := parallelSegment(t, "a b")
	a, b := s.Node("a"), s.Node("b")
	s.Must(a.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "wire"}, PeerName: "wire", PeerNamespace: netlink.NsFd(b.Handle())}))
	for _, n := range s.Nodes {
		s.run(&n.Host, ip, "link set wire up", "link add narrow0 link wire up type macvlan")
		n.Flags = append(n.Flags, "--interface=narrow0")
	}
	s.Must(s.StartAgents())
	s.download(a.Client, b.Client, b.Client.Addr)
}

// frames is a client's socket for whole Ethernet frames.
type frames struct {
	fd  int
	mac []byte
}

func (s *segment) openFrames(c *testbed.Client, etherType uint16) frames {
	s.t.Helper()
	port := s.link(&c.Host, testbed.ClientPort)
	f := frames{mac: port.HardwareAddr}
	s.Must(c.Do(func() (err error) {
		if f.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
			return err
		}
		return unix.Bind(f.fd, &unix.SockaddrLinklayer{Ifindex: port.Index, Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))})
	}))
	s.t.Cleanup(func() { unix.Close(f.fd) })
	return f
}

func (f frames) broadcast(source, body []byte) {
	_, _ = unix.Write(f.fd, slices.Concat(bytes.Repeat([]byte{0xff}, 6), source, body)) // the listener tells
}

// heard reads all that has come, and reports whether any was from the address.
func (f frames) heard(source []byte) (heard bool) {
	frame := make([]byte, 64)
	for _, err := unix.Read(f.fd, frame); err == nil; _, err = unix.Read(f.fd, frame) {
		heard = heard || bytes.Equal(frame[6:12], source)
	}
	return heard
}

func TestAFloodStarvesNobodyElseAndIsReported(t *testing.T) {
	udp4 := func(port byte) []byte {
		return []byte{8, 0, 0x45, 0, 0, 28, 0, 0, 0, 0, 1, unix.IPPROTO_UDP, 0xb9, 0xd2, 0, 0, 0, 0, 255, 255, 255, 255, 0, 68, 0, port, 0, 8, 0, 0}
	}
	vital := map[string][]byte{
		"ARP":  {8, 6, 0, 1, 8, 0, 6, 4, 0, 1, 29: 0},
		"DHCP": udp4(67),
		"ND":   {0x86, 0xdd, 0x60, 0, 0, 0, 0, 24, unix.IPPROTO_ICMPV6, 255, 26: 0xff, 2, 41: 1, 135, 65: 0},
	}
	for name, flood := range map[string]struct {
		body    []byte
		senders int
		problem string
	}{
		"ARP from one client":    {vital["ARP"], 1, "client 02:bb:00:00:00:00 sends more than its share"},
		"multicast from a crowd": {udp4(99), 100, "more broadcast and multicast than a router takes"},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelSegment(t, "server-a")
			user := s.openFrames(s.newClient(s.router("a")), 0)
			s.startAlone()
			chatty := s.openFrames(s.Node("a").Client, 0)
			for kind, body := range vital {
				server := s.openFrames(s.Node("server").Client, binary.BigEndian.Uint16(body))
				for i := range 1500 {
					chatty.broadcast([]byte{2, 0xbb, 0, 0, 0, byte(i % flood.senders)}, flood.body)
					server.heard(nil)
				}
				// In the midst of the flood, so that a shared ration has no time to refill.
				for range 20 {
					for i := range 20 {
						chatty.broadcast([]byte{2, 0xbb, 0, 0, 0, byte(i % flood.senders)}, flood.body)
					}
					user.broadcast(user.mac, body)
					s.Await(func() error {
						if !server.heard(user.mac) {
							return fmt.Errorf("%s was lost", kind)
						}
						return nil
					})
				}
			}
			s.Await(func() error {
				// However slow the machine, the flood goes on until it has been seen.
				for i := range 300 {
					chatty.broadcast([]byte{2, 0xbb, 0, 0, 0, byte(i % flood.senders)}, flood.body)
				}
				if log := s.Node("a").Agent.Log() + s.Node("server").Agent.Log(); !strings.Contains(log, flood.problem) {
					return fmt.Errorf("nobody reports %q", flood.problem)
				}
				return nil
			})
		})
	}
}
