//go:build linux

package bridgemode

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

var everybody = bytes.Repeat([]byte{0xff}, 6)

func arpRequest(mac []byte, sender, target netip.Addr) []byte {
	return slices.Concat([]byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1}, mac, sender.AsSlice(), make([]byte, 6), target.AsSlice())
}

func (f frames) send(destination, body []byte) {
	_, _ = unix.Write(f.fd, slices.Concat(destination, f.mac, body)) // the listener tells
}

// read returns all that has come.
func (f frames) read() (all [][]byte) {
	frame := make([]byte, 2000)
	for size, err := unix.Read(f.fd, frame); err == nil; size, err = unix.Read(f.fd, frame) {
		all = append(all, slices.Clone(frame[:size]))
	}
	return all
}

func holding(all [][]byte, part []byte) int {
	return len(slices.DeleteFunc(slices.Clone(all), func(frame []byte) bool { return !bytes.Contains(frame, part) }))
}

// overheard returns what a bystander hears of an act. A request for nobody's address ends it, as that queues behind what the agent holds.
func (s *segment) overheard(actor, bystander frames, act func()) (heard [][]byte) {
	s.t.Helper()
	s.extra++
	nobody := netip.AddrFrom4([4]byte{10, 64, 250, s.extra})
	bystander.read()
	act()
	s.Await(func() error {
		actor.send(everybody, arpRequest(actor.mac, netip.MustParseAddr("10.64.251.1"), nobody))
		if heard = append(heard, bystander.read()...); holding(heard, nobody.AsSlice()) == 0 {
			return errors.New("the marker has not come")
		}
		return nil
	})
	return heard
}

// resolve has a host's own stack look an address up afresh.
func (s *segment) resolve(h *testbed.Host, device string, address netip.Addr, want []byte) {
	s.t.Helper()
	_ = h.Netlink.NeighDel(&netlink.Neigh{LinkIndex: s.link(h, device).Index, IP: address.AsSlice()}) // it may have none
	s.Await(func() error {
		if conn, err := h.DialContext(s.Context(), "udp", netip.AddrPortFrom(address, 9).String()); err == nil {
			_, _ = conn.Write(nil) // the cache tells
			conn.Close()
		}
		return s.caches(h, address, want)
	})
}

func (s *segment) caches(h *testbed.Host, address netip.Addr, want []byte) error {
	entries, err := h.Netlink.NeighList(0, netlink.FAMILY_ALL)
	if !slices.ContainsFunc(entries, func(n netlink.Neigh) bool { return n.IP.Equal(address.AsSlice()) && bytes.Equal(n.HardwareAddr, want) }) {
		return errors.Join(err, fmt.Errorf("%s is not at %x in %v", address, want, entries))
	}
	return nil
}

// awaitUnflooded repeats an act until the bystander hears nothing of an address.
func (s *segment) awaitUnflooded(actor, bystander frames, address netip.Addr, act func()) {
	s.t.Helper()
	s.Await(func() error {
		if count := holding(s.overheard(actor, bystander, act), address.AsSlice()); count > 0 {
			return fmt.Errorf("%d frames about %s were flooded", count, address)
		}
		return nil
	})
}

func TestRequestsAreAnsweredLocallyAndNeverWronglyForLong(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	for name, address := range map[string]netip.Prefix{"IPv4": netip.MustParsePrefix("10.64.99.1/16"), "IPv6": netip.MustParsePrefix("fd99::1/64")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSegment(t, testbed.Config{Graph: labtest.Graph("old-user-heir user-idle"), IPv6: true})
			old, user, heir := s.Node("old").Client, s.Node("user").Client, s.Node("heir").Client
			s.run(&s.Node("idle").Host, ip, "address add 10.64.98.1/16 dev br-lan")
			s.Must(s.router("old").Sysctl("net/ipv6/conf/"+testbed.BridgeName+"/disable_ipv6", "0"))
			s.startAlone()
			actor, bystander, sought := s.openFrames(user, 0), s.openFrames(s.Node("idle").Client, unix.ETH_P_ALL), address.Addr()
			oldMAC, heirMAC := s.openFrames(old, 0).mac, s.openFrames(heir, 0).mac
			add := "address add " + address.String() + " dev eth0" + map[bool]string{true: " nodad"}[sought.Is6()]
			s.run(&user.Host, ip, "address add fd99::2/64 dev eth0 nodad")
			s.run(&old.Host, ip, add) // and says nothing
			s.awaitUnflooded(actor, bystander, sought, func() { s.resolve(&user.Host, testbed.ClientPort, sought, oldMAC) })
			if sought.Is4() {
				idle := s.Node("idle")
				s.awaitUnflooded(s.openFrames(idle.Client, 0), s.openFrames(heir, unix.ETH_P_ALL), sought, func() { s.resolve(&idle.Host, testbed.BridgeName, sought, oldMAC) })
			}

			// The holder's router has asked it. A kernel that tried to forward the answer would solicit the agent's address.
			s.Await(func() error {
				if printed, err := old.Output(s.Context(), ip, "neighbour"); sought.Is6() && !strings.Contains(printed, s.link(s.router("old"), testbed.BridgeName).HardwareAddr.String()) {
					return errors.Join(err, errors.New("the holder has not been asked"))
				}
				return nil
			})
			if printed, err := s.router("old").Output(s.Context(), ip, "-6", "neighbour", "show", "dev", testbed.BridgeName, "nud", "incomplete", "nud", "failed"); printed != "" || err != nil {
				t.Errorf("the router solicits in vain: %s %v", printed, err)
			}

			// The address passes on in silence. The user is given the old MAC, and would not check it for an hour.
			for _, family := range []string{"ipv4", "ipv6"} {
				s.Must(user.Sysctl("net/"+family+"/neigh/eth0/delay_first_probe_time", "3600"))
			}
			s.run(&old.Host, ip, "address del "+address.String()+" dev eth0")
			s.run(&heir.Host, ip, add)
			s.resolve(&user.Host, testbed.ClientPort, sought, heirMAC)
			s.awaitUnflooded(actor, bystander, sought, func() { s.resolve(&user.Host, testbed.ClientPort, sought, heirMAC) })

			// A probe reaches the holder itself, whatever is known.
			if sought.Is6() {
				s.Must(user.Sysctl("net/ipv6/conf/eth0/accept_dad", "1"))
				s.run(&user.Host, ip, "address add "+address.String()+" dev eth0")
				s.Await(func() error {
					if printed, err := user.Output(s.Context(), ip, "address"); !strings.Contains(printed, "dadfailed") {
						return errors.Join(err, errors.New(printed))
					}
					return nil
				})
				return
			}
			probe := arpRequest(actor.mac, netip.IPv4Unspecified(), sought)
			if heard := s.overheard(actor, bystander, func() { actor.send(everybody, probe) }); holding(heard, probe) != 1 {
				t.Errorf("the probe came %d times", holding(heard, probe))
			}
			// The tunnels outlive agents that all stop at once, and then the bridges flood.
			for _, n := range s.Nodes {
				n.Agent.Signal(syscall.SIGSTOP)
				defer n.Agent.Signal(syscall.SIGCONT)
			}
			s.resolve(&user.Host, testbed.ClientPort, sought, heirMAC)
		})
	}
}

func TestEachVLANHasItsOwnAnswersAndTheOwnersFirewallStands(t *testing.T) {
	nft := testenv.Program(t, "nft", "nftables")
	s := parallelSegment(t, "a-user-b")
	s.startAlone()
	user, a, b := s.openFrames(s.Node("user").Client, unix.ETH_P_ALL), s.openFrames(s.Node("a").Client, unix.ETH_P_ALL), s.openFrames(s.Node("b").Client, unix.ETH_P_ALL)
	sought, sender := netip.MustParseAddr("10.64.99.1"), netip.MustParseAddr("10.64.99.2")
	for holder, tag := range map[*frames][]byte{&a: {0x81, 0, 0, 42}, &b: {0x88, 0xa8, 0xa0, 43}} {
		s.Await(func() error {
			holder.send(everybody, slices.Concat(tag, arpRequest(holder.mac, sought, sought)))
			user.read()
			heard := s.overheard(user, a, func() { user.send(everybody, slices.Concat(tag, arpRequest(user.mac, sender, sought))) })
			if answers := user.read(); holding(heard, sender.AsSlice()) > 0 || holding(answers, slices.Concat([]byte{0, 2}, holder.mac, sought.AsSlice(), user.mac)) != 1 {
				return fmt.Errorf("with the tag %x, the answers are %x", tag, answers)
			}
			return nil
		})
	}
	untagged := arpRequest(user.mac, sender, sought)
	if heard := s.overheard(user, a, func() { user.send(everybody, untagged) }); holding(heard, untagged) != 1 {
		t.Errorf("an untagged request came %d times", holding(heard, untagged))
	}
	s.run(s.router("user"), nft, "add table bridge owner", "add chain bridge owner forward { type filter hook forward priority 0 ; }",
		"add rule bridge owner forward arp daddr ip 10.64.99.3 drop")
	barred := arpRequest(user.mac, sender, netip.MustParseAddr("10.64.99.3"))
	if heard := s.overheard(user, a, func() { user.send(everybody, barred) }); holding(heard, barred) > 0 {
		t.Error("the agent passed on what the firewall drops")
	}
}

func TestDHCPReachesEveryServerAndNobodyElse(t *testing.T) {
	dnsmasq := testenv.Program(t, "dnsmasq", "dnsmasq-base")
	s := parallelSegment(t, "first-user-second user-idle")
	s.startAlone()
	user, bystander := s.openFrames(s.Node("user").Client, unix.ETH_P_IP), s.openFrames(s.Node("idle").Client, unix.ETH_P_ALL)
	var pools [][]byte
	for i, server := range []*testbed.Node{s.Node("first"), s.Node("second")} {
		_, err := server.Client.Start("dnsmasq", dnsmasq, "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping",
			fmt.Sprintf("--dhcp-range=10.64.10%d.1,10.64.10%[1]d.9,1h", i), "--dhcp-leasefile="+filepath.Join(s.Dir, server.Name+".leases"))
		s.Must(err)
		pools = append(pools, []byte{10, 64, byte(100 + i)})
		// It asks for its answers by broadcast, through a socket, which takes only a sound checksum.
		conn, err := s.Node("user").Client.ListenUDP(netip.MustParseAddrPort("0.0.0.0:68"))
		s.Must(err)
		s.Await(func() error {
			s.extra++
			serial, offered := []byte{0xd1, 0x5c, byte(i), s.extra}, 0
			message := slices.Concat([]byte{1, 1, 6, 0}, serial, []byte{0, 0, 0x80, 19: 0}, user.mac, make([]byte, 202), []byte{99, 130, 83, 99, 53, 1, 1, 255, 63: 0})
			heard := s.overheard(user, bystander, func() {
				user.send(everybody, udp4(netip.IPv4Unspecified(), netip.AddrFrom4([4]byte(everybody)), 68, 67, message))
				s.Must(conn.SetReadDeadline(time.Now().Add(time.Second)))
				for offer := make([]byte, 1000); offered < len(pools); {
					if _, err := conn.Read(offer); err != nil {
						return
					} else if bytes.Equal(offer[4:8], serial) {
						offered++
					}
				}
			})
			if offered < len(pools) || holding(heard, serial) > 0 {
				return fmt.Errorf("%d of %d servers answered, and a bystander heard %d frames", offered, len(pools), holding(heard, serial))
			}
			return nil
		})
		s.Must(conn.Close())
	}
}

func internetChecksum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	return ^uint16((sum-1)%0xffff + 1)
}

func udp4(from, to netip.Addr, fromPort, toPort uint16, payload []byte) []byte {
	be := binary.BigEndian
	header := slices.Concat(be.AppendUint16([]byte{0x45, 0}, uint16(28+len(payload))), []byte{4: 64, unix.IPPROTO_UDP, 0, 0}, from.AsSlice(), to.AsSlice())
	be.PutUint16(header[10:], internetChecksum(header))
	ports := be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, fromPort), toPort), uint16(8+len(payload)))
	return slices.Concat([]byte{8, 0}, header, ports, []byte{0, 0}, payload)
}

func TestLocalMulticastKeepsOnlyItsOwnClientsDiscovery(t *testing.T) {
	s := parallelSegment(t, "a-quiet-b")
	s.unfiltered()
	s.Node("quiet").Flags = append(s.Node("quiet").Flags, "--local-multicast")
	beside := s.openFrames(s.newClient(s.router("quiet")), unix.ETH_P_ALL)
	s.startAlone()
	a, quiet, b := s.openFrames(s.Node("a").Client, 0), s.openFrames(s.Node("quiet").Client, 0), s.openFrames(s.Node("b").Client, unix.ETH_P_ALL)
	source := netip.MustParseAddr("fe80::1")
	bodies := map[string][]byte{
		"mDNS": ipv6(source, unix.IPPROTO_UDP, udp(5353, 5353)), "SSDP": tagged(ipv4(unix.IPPROTO_UDP, 0, udp(4000, 1900))),
		"NetBIOS": ipv4(unix.IPPROTO_UDP, 0, udp(137, 137)), "a stream": ipv4(unix.IPPROTO_UDP, 0, udp(4000, 5004)),
	}
	s.Await(func() error {
		if crossed := s.crossing(quiet, b, everybody, quiet.mac, bodies); !slices.Equal(crossed, []string{"a stream"}) {
			return fmt.Errorf("%q crossed", crossed)
		}
		return nil
	})
	if local, relayed := s.crossing(quiet, beside, everybody, quiet.mac, bodies), s.crossing(a, b, everybody, a.mac, bodies); len(local) != len(bodies) || len(relayed) != len(bodies) {
		t.Errorf("only %q reached the same router's other port, and %q were relayed", local, relayed)
	}
}

func TestASweepDoesNotStarveItsOwnHostsVRRP(t *testing.T) {
	s := parallelSegment(t, "chief-standby")
	s.unfiltered()
	s.startAlone()
	chief, standby := s.openFrames(s.Node("chief").Client, 0), s.openFrames(s.Node("standby").Client, unix.ETH_P_IP)
	for round := range 20 {
		for i := range 200 {
			chief.send(everybody, arpRequest(chief.mac, s.Node("chief").Client.Addr, netip.AddrFrom4([4]byte{10, 64, byte(100 + round), byte(i)})))
		}
		chief.send([]byte{1, 0, 0x5e, 0, 0, 18}, ipv4(112, 0, make([]byte, 20)))
		s.Await(func() error {
			if !standby.heard(chief.mac) {
				return fmt.Errorf("advertisement %d was lost", round)
			}
			return nil
		})
	}
}

// The hosts never answer, so only their routers can say where they are.
func TestAfterARepairUnicastIsNotFlooded(t *testing.T) {
	s := parallelSegment(t, "r-a-x r-b-x r-idle a-a2 b-b2")
	s.Start()
	root, bystander := s.openFrames(s.Node("r").Client, 0), s.openFrames(s.Node("idle").Client, unix.ETH_P_ALL)
	var sinks []frames
	for _, n := range []*testbed.Node{s.Node("x"), s.Node("a2"), s.Node("b2")} {
		sinks = append(sinks, s.openFrames(n.Client, 0x88b6))
	}
	awaitDirect := func() {
		s.Await(func() error {
			heard := s.overheard(root, bystander, func() {
				for _, sink := range sinks {
					root.send(sink.mac, []byte("\x88\xb6one way"))
				}
			})
			for _, sink := range sinks {
				if !sink.heard(root.mac) || holding(heard, []byte("one way")) > 0 {
					return fmt.Errorf("%x is not reached, or %d frames were flooded", sink.mac, holding(heard, []byte("one way")))
				}
			}
			return nil
		})
	}
	for _, n := range s.Nodes {
		// In the time that the test may take, nothing else would tell the bridges of these hosts again.
		s.Must(n.Client.Sysctl("net/ipv4/conf/eth0/arp_ignore", "8"))
	}
	awaitDirect()
	x := s.Node("x")
	old := x.BackboneParent()
	s.Must(x.LinkTo(old).Cut())
	s.Await(func() error {
		if parent := x.BackboneParent(); parent == nil || parent == old {
			return errors.New("x has not moved")
		}
		return nil
	})
	sinks[0].read()
	awaitDirect()
}

// The listener names its group only once, while no router can hear it.
func TestAPortThatOpensGetsMulticastFromABridgeThatSnoops(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	s := parallelSegment(t, "a-b")
	hub := s.newSwitch()
	s.run(hub, ip, "link set br-lan type bridge mcast_snooping 0")
	listener, group := s.newClient(hub), netip.MustParseAddr("239.1.2.3")
	for _, n := range s.Nodes {
		s.run(&n.Host, ip, "link set br-lan type bridge mcast_query_response_interval 10 mcast_startup_query_count 1 mcast_querier 1")
	}
	s.startAlone()
	s.run(&listener.Host, ip, "address add "+group.String()+"/32 dev eth0 autojoin")
	s.run(hub, testenv.Program(t, "nft", "nftables"), "add table bridge deaf", "add chain bridge deaf forward { type filter hook forward priority 0 ; }",
		"add rule bridge deaf forward ip protocol igmp drop")
	source, heard := s.openFrames(s.Node("a").Client, 0), s.openFrames(listener, unix.ETH_P_IP)
	s.patch(s.router("b"), hub)
	s.Await(func() error {
		source.send([]byte{1, 0, 0x5e, 1, 2, 3}, udp4(s.Node("a").Client.Addr, group, 5004, 5004, nil))
		if !heard.heard(source.mac) {
			return errors.New("the stream has not come")
		}
		return nil
	})
}

func TestTheControllerFindsAClientAndKeepsOnlyCounts(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	laptop := s.newClient(s.router("c"))
	s.Start()
	mac := net.HardwareAddr(s.openFrames(laptop, 0).mac).String()
	controller, err := s.Controller.Client()
	s.Must(err)
	for _, n := range []*testbed.Node{s.Node("c"), s.Node("b")} {
		s.Must(laptop.Plug(&n.Host))
		s.AwaitTrips(testbed.Trip{From: &laptop.Host, To: s.Node("a").Client.Addr})
		for find, want := range map[string]int{"": 4, strings.ToUpper(mac): 1, laptop.Addr.String(): 1, "10.64.99.99": 0} {
			s.Await(func() error {
				list, err := controller.Clients(s.Context(), find)
				if err != nil {
					return err
				}
				found := slices.ContainsFunc(list.Clients, func(c api.Station) bool {
					return c.MAC == mac && c.NodeName == n.Name && slices.Equal(c.Addresses, []netip.Addr{laptop.Addr})
				})
				if len(list.Clients) != want || want > 0 && !found || len(list.Nodes) != 3 {
					return fmt.Errorf("%q finds %+v", find, list)
				}
				return nil
			})
		}
	}
	if _, err := controller.Clients(s.Context(), "laptop"); err == nil || !strings.Contains(err.Error(), "neither") {
		t.Errorf("a name is refused with %v", err)
	}
	web := http.Client{Transport: &http.Transport{DialContext: controller.Dial, DisableKeepAlives: true}}
	for path, want := range map[string]string{
		"/api/v1/status": `"clients": ?1`, "/metrics": `copse_node_clients{.*name="a"} 1`, "/api/v1/meshviewer.json": `"clients": ?1`, "/api/v1/clients": "secret",
	} {
		s.Await(func() error {
			response, err := web.Get("http://" + cmp.Or(controller.Address, api.DefaultAddress) + path)
			if err != nil {
				return err
			}
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			if !regexp.MustCompile(want).Match(body) || bytes.Contains(body, []byte(mac)) || bytes.Contains(body, []byte(laptop.Addr.String())) {
				return fmt.Errorf("with no secret, %s gives %s", path, body)
			}
			return err
		})
	}
}
