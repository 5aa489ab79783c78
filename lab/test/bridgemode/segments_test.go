//go:build linux

package bridgemode

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

const guestBridge = "br-guest"

// addGuests gives a router the segment "guests", before its agent starts.
func (s *segment) addGuests(n *testbed.Node) {
	s.t.Helper()
	n.Flags = append(n.Flags, "--segment=guests="+guestBridge)
	s.Must(n.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: guestBridge, TxQLen: -1}}))
	s.Must(n.Sysctl("net/ipv6/conf/"+guestBridge+"/disable_ipv6", "1"))
	s.Must(n.SetLink(guestBridge, true))
}

func (s *segment) moveToGuests(h *testbed.Host, port string) {
	s.t.Helper()
	s.Must(h.Netlink.LinkSetMasterByIndex(&netlink.Device{LinkAttrs: *s.link(h, port)}, s.link(h, guestBridge).Index))
}

// newGuest plugs in a client with the MAC and the address of another. No frame of its may reach the main segment.
func (s *segment) newGuest(at *testbed.Node, twin *testbed.Client) *testbed.Client {
	s.t.Helper()
	guest, err := s.NewClient(twin.Addr, netip.Addr{})
	s.Must(err)
	s.Must(guest.Plug(&at.Host))
	s.moveToGuests(&at.Host, guest.Port())
	port := &netlink.Device{LinkAttrs: *s.link(&guest.Host, testbed.ClientPort)}
	s.Must(guest.Netlink.LinkSetHardwareAddr(port, s.link(&twin.Host, testbed.ClientPort).HardwareAddr))
	return guest
}

func (s *segment) ownLinks(n *testbed.Node) (names []string) {
	links, _ := n.Netlink.LinkList() // an interrupted listing is as good as one a moment old
	for _, link := range links {
		if name := link.Attrs().Name; strings.HasPrefix(name, "copse-") {
			names = append(names, name)
		}
	}
	return names
}

func TestSegmentsShareTheBackboneAndNothingElse(t *testing.T) {
	s := parallelSegment(t, "a-b-c-d-a")
	a, c := s.Node("a"), s.Node("c")
	s.addGuests(a)
	s.addGuests(c)
	// Each twin is at the other end, so a table that the segments shared would send its frames the wrong way.
	staff, guests := testbed.Clients(s.Nodes), []*testbed.Client{s.newGuest(a, c.Client), s.newGuest(c, a.Client)}
	var own []netip.Addr
	for i, n := range s.Nodes {
		own = append(own, netip.AddrFrom4([4]byte{10, 64, 250, byte(1 + i)}))
		s.Must(n.Serve(own[i]))
		s.Must(n.AddAddress(testbed.BridgeName, netip.PrefixFrom(own[i], testbed.Range.Bits())))
	}
	s.startAlone()
	census := s.census(guests...)
	s.awaitExact(census, staff, guests)
	from := census.Sent()
	flows := []*testbed.Flow{
		s.StartFlow(testbed.Trip{From: c.Edge(), To: a.Client.Addr}, 5*time.Millisecond, 1472),
		s.StartFlow(testbed.Trip{From: &guests[1].Host, To: guests[0].Addr}, 5*time.Millisecond, 1472),
	}

	// No router answers a guest for an address of the main segment.
	var trips []testbed.Trip
	for _, address := range own {
		trips = append(trips, testbed.Trip{From: &guests[1].Host, To: address})
	}
	_, err := testbed.Try(s.Context(), 0, trips...)
	s.Must(err)
	s.awaitExact(census, staff, guests)
	known, err := guests[1].Netlink.NeighList(0, netlink.FAMILY_V4)
	s.Must(err)
	for _, entry := range known {
		if address, _ := netip.AddrFromSlice(entry.IP); slices.Contains(own, address.Unmap()) && len(entry.HardwareAddr) > 0 {
			t.Errorf("a guest has found %s", address)
		}
	}

	for _, relay := range []topology.NodeID{"b", "d"} {
		s.Must(s.Link(relay, "c").Cut())
		for _, flow := range flows {
			s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
		}
		s.awaitExact(census, staff, guests)
		s.Must(s.Link(relay, "c").Heal())
	}
	s.Must(census.Looped(from))

	// What the relay made goes with its last guest, and the rest with the agents.
	s.Must(a.Agent.Stop(s.Context()))
	s.Must(c.Agent.Stop(s.Context()))
	s.Await(func() error {
		for _, n := range []*testbed.Node{a, s.Node("b"), c} {
			if left := s.ownLinks(n); len(left) > 0 {
				return fmt.Errorf("%s still has %v", n, left)
			}
		}
		return nil
	})
}

func TestEachSegmentHasItsOwnLoopGuardAndTwoCabledTogetherStayApart(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	a, b, c := s.Node("a"), s.Node("b"), s.Node("c")
	s.addGuests(a)
	s.addGuests(c)
	b.Flags = append(b.Flags, "--segment=guests=br-none")
	staff, guests := testbed.Clients(s.Nodes), []*testbed.Client{s.newGuest(a, a.Client), s.newGuest(c, c.Client)}
	hub := s.newSwitch()
	for _, n := range []*testbed.Node{a, c} {
		s.moveToGuests(&n.Host, s.patch(&n.Host, hub).Name)
	}
	guests = append(guests, s.newClient(hub))
	s.Start()
	s.awaitProblems(1, "bridge br-none does not exist, so this router serves no clients of segment guests")
	s.awaitProblems(1, blocked)
	census := s.census(guests...)
	s.awaitExact(census, staff, guests)

	// Two such cables close a loop through both segments.
	crossings := []*testbed.Patch{s.patch(&a.Host, &b.Host), s.patch(&c.Host, &b.Host)}
	s.moveToGuests(&a.Host, crossings[0].Name)
	s.moveToGuests(&c.Host, crossings[1].Name)
	const crossed = "is blocked, as it is cabled to the main segment at router"
	s.awaitProblems(2, crossed)
	s.awaitExact(census, staff, guests)
	for _, patch := range crossings {
		s.Must(patch.SetPlugged(false))
	}
	s.awaitProblems(0, crossed)
}

func TestEachSegmentGuardsAndQuietensItsOwnClients(t *testing.T) {
	s := parallelSegment(t, "a-b-c")
	s.unfiltered()
	a, c := s.Node("a"), s.Node("c")
	s.addGuests(a)
	s.addGuests(c)
	for _, n := range s.Nodes {
		n.Flags = append(n.Flags, "--guard-clients", "--local-multicast")
	}
	routers := netip.MustParseAddr("10.64.250.1") // on the main segment only
	s.Must(a.AddAddress(testbed.BridgeName, netip.PrefixFrom(routers, testbed.Range.Bits())))
	// The guests have the staff's addresses and MACs, but each at the other end.
	far, near := s.newGuest(a, c.Client), s.newGuest(c, a.Client)
	s.Start()
	everybody := bytes.Repeat([]byte{0xff}, 6)
	for _, side := range []struct {
		from, to *testbed.Client
		want     []string
	}{{c.Client, a.Client, []string{"a game"}}, {near, far, []string{"a claim", "a game"}}} {
		s.AwaitTrips(testbed.Trip{From: &side.from.Host, To: side.to.Addr})
		from, to := s.openFrames(side.from, unix.ETH_P_ALL), s.openFrames(side.to, unix.ETH_P_ALL)
		request := arpReply(from.mac, side.from.Addr)
		request[9] = 1
		copy(request[26:], side.to.Addr.AsSlice())
		s.Await(func() error {
			crossed := s.crossing(from, to, everybody, from.mac, map[string][]byte{
				"a game": ipv4(unix.IPPROTO_UDP, 0, udp(9000, 9000)), "mDNS": ipv4(unix.IPPROTO_UDP, 0, udp(5353, 5353)),
				"a lease": ipv4(unix.IPPROTO_UDP, 0, udp(67, 68)), "a claim": arpReply(from.mac, routers), "a request": request,
			})
			if slices.Sort(crossed); !slices.Equal(crossed, side.want) {
				return fmt.Errorf("%q crossed from %s; want %q", crossed, side.from.Port(), side.want)
			}
			return nil
		})
	}

	client, err := s.Controller.Client()
	s.Must(err)
	list, err := client.Clients(s.Context(), a.Client.Addr.String())
	s.Must(err)
	var found []string
	for _, station := range list.Clients {
		found = append(found, station.NodeName+" "+station.Segment)
	}
	if want := []string{"a ", "c guests"}; !slices.Equal(found, want) {
		t.Errorf("the address is listed at %q; want %q", found, want)
	}
}

// BenchmarkSegmentRepair cuts a link under a flow in each of two segments. The way that is left has relays that did not carry the second.
func BenchmarkSegmentRepair(b *testing.B) {
	const trials = 7
	s := newSegment(b, testbed.Config{Graph: labtest.Graph("a-b-c-d-e-a"), Agent: labtest.ShippedAgent.Path(b)})
	near, far, link := s.Node("a"), s.Node("e"), s.Link("a", "e")
	s.addGuests(near)
	s.addGuests(far)
	guests := []*testbed.Client{s.newGuest(near, near.Client), s.newGuest(far, far.Client)}
	s.Start()
	flows := map[string]*testbed.Flow{
		"main":    s.Flow(far, near.Client.Addr),
		"further": s.StartFlow(testbed.Trip{From: &guests[1].Host, To: guests[0].Addr}, 5*time.Millisecond, 0),
	}
	outages := map[string][]time.Duration{}
	for range trials {
		s.Await(func() error {
			if far.BackboneParent() != near || slices.Contains(s.ownLinks(s.Node("c")), "copse-standin1") {
				return fmt.Errorf("%s is not back below %s", far, near)
			}
			return nil
		})
		time.Sleep(time.Second + rand.N(time.Second))
		began := time.Now()
		s.Must(link.Cut())
		for name, flow := range flows {
			s.Must(flow.AwaitSteady(s.Context(), 500*time.Millisecond))
			outages[name] = append(outages[name], flow.Since(began).Outage)
		}
		s.Must(link.Heal())
	}
	b.Log(outages)
	b.ReportMetric(0, "ns/op")
	for name, each := range outages {
		slices.Sort(each)
		b.ReportMetric(milliseconds(each[trials/2]), name+"-ms")
	}
}
