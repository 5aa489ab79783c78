package driver

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestShapingHoldsOnlyWhatCrossesTheEdge(t *testing.T) {
	t.Parallel()
	for name, join := range map[string]joiner{"Ethernet": (*site).veth, "bridge": (*site).bridge, "no header": tunnel(0)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSiteWith(t, join)
			before := s.trafficControl()
			shaping := s.gateway(0, shareOf(1, 1, crawl), shareOf(2, 1, crawl))
			s.apply(shaping)
			for _, c := range []struct {
				far, own netip.Addr
				held     bool
			}{{server4, home(1), true}, {server6, home6(2), true}, {nearby, home(1), false}, {server4, home(3), false}, {server6, home6(3), false}} {
				if down, up := s.isHeld(c.far, c.own), s.isHeld(c.own, c.far); down != c.held || up != c.held {
					t.Errorf("between %s and %s: held down %v and up %v, want %v", c.far, c.own, down, up, c.held)
				}
			}
			queued, applied := s.queued(), s.trafficControl()
			s.must(s.try(shaping, true))
			if s.queued() < queued/2 || s.trafficControl() != applied {
				t.Error("an audit disturbed what was right")
			}
			s.apply(s.gateway(10e6, shareOf(2, 1, 0), shareOf(3, 2, crawl)))
			if s.isHeld(server4, home(1)) || !s.isHeld(server4, home(3)) {
				t.Error("the shares did not change")
			}
			s.apply(Shaping{})
			if diff := cmp.Diff(before, s.trafficControl()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestBothFlowsShareAnEgress(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	own := address("192.168.2.1")
	s.apply(Shaping{
		Near: []netip.Prefix{prefix("10.0.0.0/16"), prefix("192.168.0.0/16")},
		Down: Flow{Leaving: []int{s.inner}, Shares: []Share{shareOf(1, 1, crawl)}},
		Up:   Flow{Leaving: []int{s.inner}, Shares: []Share{{Prefixes: []netip.Prefix{netip.PrefixFrom(own, 32)}, Ceiling: crawl}}},
	})
	if !s.isHeld(own, home(256)) || !s.isHeld(server4, home(1)) || s.isHeld(own, home(1)) {
		t.Error("one flow hides packets from the other")
	}
}

func TestLinkLocalAndMulticastAreNeverShaped(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.run("ip route add 169.254.0.0/16 via 192.168.2.2")
	s.run("ip route add 224.0.0.0/4 dev inner")
	all := Flow{Leaving: []int{s.inner}, Shares: []Share{{Prefixes: []netip.Prefix{prefix("0.0.0.0/0")}}}}
	s.apply(Shaping{Down: all, Up: all})
	p := s.path(address("192.168.2.1"), home(1))
	for _, to := range []string{"169.254.1.1:9", "224.0.0.251:9"} {
		_, err := p.from.WriteToUDPAddrPort(make([]byte, 1000), netip.MustParseAddrPort(to))
		s.must(err)
	}
	p.send(1, 1000)
	p.receive(5 * time.Second)
	if took := s.classPackets(down)[slot(1).large()] + s.classPackets(up)[slot(1).large()]; took != 1 {
		t.Errorf("the shares took %d packets, want only the last", took)
	}
}

// The oracle is a search of every prefix, and the shares change at random under it.
func TestLongestPrefixFindsTheShare(t *testing.T) {
	t.Parallel()
	s, random := newSite(t), rand.New(rand.NewPCG(1, 2))
	anyHome := func() netip.Addr {
		if random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{10, byte(random.IntN(40)), byte(random.IntN(2) * 129), byte(1 + random.IntN(2)*130)})
		}
		return netip.AddrFrom16([16]byte{0xfd, 3: byte(random.IntN(40)), 7: byte(random.IntN(2) * 129), 15: byte(1 + random.IntN(2)*130)})
	}
	var shares []Share
	for round := range 8 {
		shares = slices.DeleteFunc(shares, func(Share) bool { return random.IntN(3) == 0 })
		for range 30 {
			var share Share
			for range 1 + random.IntN(3) {
				a := anyHome()
				lengths := map[bool][]int{true: {14, 16, 17, 24, 24, 32, 32}, false: {29, 33, 57, 64, 64, 128, 128}}[a.Is4()]
				share.Prefixes = append(share.Prefixes, netip.PrefixFrom(a, lengths[random.IntN(len(lengths))]))
			}
			shares = append(shares, share)
		}
		s.apply(s.gateway(0, shares...))
		for way := down; way <= up; way++ {
			queues, want := &s.driver.shaper.queues[way], s.classPackets(way)
			for range 25 {
				own, size, class := anyHome(), 400, slot.small
				if random.IntN(2) == 0 {
					size, class = 600, slot.large
				}
				if share, found := longestMatch(shares, own); found {
					want[class(queues.shares[share.Prefixes[0]].slot)]++
				}
				ends := [2]netip.Addr{map[bool]netip.Addr{true: server4, false: server6}[own.Is4()], own}
				p := s.path(ends[way], ends[1-way])
				if p.send(1, size); p.receive(5*time.Second) != 0 {
					t.Fatalf("round %d: a packet of %s was lost", round, own)
				}
			}
			if diff := cmp.Diff(want, s.classPackets(way)); diff != "" || !s.driver.queuesIntact(queues) {
				t.Fatalf("round %d, %s: wrong classes or filters\n%s", round, way.ifbName(), diff)
			}
		}
	}
}

func longestMatch(shares []Share, a netip.Addr) (best Share, found bool) {
	longest := -1
	for _, share := range shares {
		for _, p := range share.Prefixes {
			if p.Contains(a) && p.Bits() > longest {
				best, longest = share, p.Bits()
			}
		}
	}
	return best, longest >= 0
}

func TestBucketsStayShort(t *testing.T) {
	for name, nth := range map[string]func(n int) netip.Prefix{
		"networks":              func(n int) netip.Prefix { return netip.PrefixFrom(home(n), 24) },
		"the same host in each": func(n int) netip.Prefix { return netip.PrefixFrom(home(n), 32) },
		"IPv6 networks":         func(n int) netip.Prefix { return netip.PrefixFrom(home6(n), 64) },
		"IPv6 hosts":            func(n int) netip.Prefix { return netip.PrefixFrom(home6(n), 128) },
	} {
		var prefixes []netip.Prefix
		for n := range 500 {
			prefixes = append(prefixes, nth(n).Masked())
		}
		table, sizes := tableFor(lengthOf(prefixes[0]), prefixes), make([]int, 256)
		for _, p := range prefixes {
			sizes[table.bucket(p)]++
		}
		if longest := slices.Max(sizes); longest > 4 {
			t.Errorf("%s: a bucket has %d of 500", name, longest)
		}
		if cover := coverOf(prefixes); len(cover) > mostInCover {
			t.Errorf("%s: an interface would have %d filters", name, len(cover))
		}
	}
}

func TestShapingMendsWhatOthersUndo(t *testing.T) {
	t.Parallel()
	for _, harm := range []string{
		"ip link delete copse-down",
		"ip link set copse-down down",
		"tc qdisc delete dev inner clsact",
		"tc filter delete dev inner egress",
		"tc qdisc delete dev copse-down root",
		"tc filter delete dev copse-down",
		"tc class change dev copse-down classid 1:6 htb rate 1gbit quantum 1514",
		"tc qdisc replace dev copse-down parent 1:6 handle 99: pfifo limit 0",
	} {
		t.Run(harm, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			shaping := s.gateway(0, shareOf(1, 1, crawl))
			s.apply(shaping)
			s.run("%s", harm)
			s.must(s.try(shaping, true))
			if !s.isHeld(server4, home(1)) || !s.isHeld(home(1), server4) {
				t.Error("the share is not held")
			}
		})
	}
}

func TestPacketsFlowWhenTheQueuesCannotBeMade(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	shaping := s.gateway(0, shareOf(1, 1, crawl))
	s.apply(shaping)
	s.run("ip link delete copse-down")
	s.run("ip link add copse-down type bridge")
	if err := s.try(shaping, false); err == nil || !strings.Contains(err.Error(), "copse-down") {
		t.Errorf("got %v, want the interface named", err)
	}
	if s.isHeld(server4, home(1)) || !s.isHeld(home(1), server4) {
		t.Error("want downloads free, and uploads still held")
	}
	s.must(s.driver.Clear())
	s.run("ip link delete copse-down") // it was not the driver's
}

func TestShapingOutlivesACrash(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	before := s.trafficControl()
	s.apply(s.gateway(0, shareOf(1, 1, crawl)))
	s.driver = s.open()
	s.apply(s.gateway(0, shareOf(2, 1, crawl)))
	if s.isHeld(server4, home(1)) || !s.isHeld(server4, home(2)) {
		t.Error("the next driver did not take over")
	}

	s.run("ip link delete copse-down")
	s.run("ip link delete copse-up")
	s.driver = s.open()
	if left, err := s.driver.Leftovers(); !left || err != nil {
		t.Errorf("leftovers: %v, %v", left, err)
	}
	s.must(s.driver.Clear())
	if left, err := s.driver.Leftovers(); left || err != nil || s.trafficControl() != before {
		t.Errorf("after a clear: %v, %v\n%s", left, err, s.trafficControl())
	}
}

func TestShapingLeavesAnOwnersQdiscs(t *testing.T) {
	t.Parallel()
	shape := func(s *site) error { return s.try(s.gateway(0, shareOf(1, 1, crawl)), false) }
	wantOwners := func(s *site, want [2]string) {
		s.t.Helper()
		if egress, ingress := s.driver.OwnersQdiscs(s.inner); [2]string{egress, ingress} != want {
			s.t.Errorf("the owner's are %q and %q, want %q", egress, ingress, want)
		}
	}
	const mirror = "tc filter add dev inner egress protocol ip u32 match ip dst 10.0.1.0/24 action mirred egress mirror dev lo continue"

	t.Run("clsact", func(t *testing.T) {
		t.Parallel()
		s := newSite(t)
		s.run("tc qdisc add dev inner root handle 7: tbf rate 1gbit burst 1m limit 1m")
		s.run("tc qdisc add dev inner clsact")
		s.run(mirror)
		before := s.trafficControl()
		s.must(shape(s))
		wantOwners(s, [2]string{"tbf", "clsact"})
		if !s.isHeld(server4, home(1)) {
			t.Error("the share is not held")
		}
		if counted := s.run("tc -s filter show dev inner egress pref 49152"); !strings.Contains(counted, " 5 pkt") {
			t.Errorf("the owner's filter did not see each packet once:\n%s", counted)
		}
		s.must(s.open().Clear())
		if diff := cmp.Diff(before, s.trafficControl()); diff != "" {
			t.Error(diff)
		}
	})
	t.Run("a filter in our clsact", func(t *testing.T) {
		t.Parallel()
		s := newSite(t)
		s.must(shape(s))
		wantOwners(s, [2]string{})
		s.run(mirror)
		s.must(s.driver.Clear())
		wantOwners(s, [2]string{"", "clsact"})
		if left := s.trafficControl(); !strings.Contains(left, "Mirror") || strings.Contains(left, "Redirect") {
			t.Errorf("want just the owner's filter:\n%s", left)
		}
	})
	t.Run("ingress", func(t *testing.T) {
		t.Parallel()
		s := newSite(t)
		s.apply(Shaping{})
		s.run("tc qdisc add dev inner ingress")
		before := s.trafficControl()
		for range 2 {
			if err := shape(s); err == nil || !strings.Contains(err.Error(), "inner: its ingress qdisc") {
				t.Errorf("got %v, want what was left alone", err)
			}
		}
		wantOwners(s, [2]string{"", "ingress"})
		if s.isHeld(server4, home(1)) || !s.isHeld(home(1), server4) {
			t.Error("want downloads free, and uploads held")
		}
		s.must(s.driver.Clear())
		if diff := cmp.Diff(before, s.trafficControl()); diff != "" {
			t.Error(diff)
		}
	})
}

func TestQueuesAreNoInterfacesOfTheRouter(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.apply(s.gateway(0, shareOf(1, 1, crawl)))
	s.must(s.router.Do(s.driver.CanShape))
	interfaces, err := s.driver.Interfaces()
	s.must(err)
	if slices.ContainsFunc(interfaces, func(i Interface) bool { return strings.HasPrefix(i.Name, "copse") }) {
		t.Errorf("the driver lists %v", interfaces)
	}
	if seen := s.run("ip address show type ifb") + s.run("ip -6 route show table all dev copse-up"); strings.Contains(seen, "::") || strings.Contains(seen, "check") {
		t.Error(seen)
	}
}

func TestBadShapingChangesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.apply(s.gateway(0, shareOf(1, 1, crawl)))
	for _, bad := range []Shaping{
		s.gateway(0, Share{}), s.gateway(0, Share{Prefixes: make([]netip.Prefix, 1)}), {Near: make([]netip.Prefix, 1)},
		s.gateway(0, shareOf(1, math.NaN(), 0)), s.gateway(0, shareOf(1, -1, 0)), s.gateway(0, slices.Repeat([]Share{shareOf(1, 1, 0)}, mostShares+1)...),
	} {
		if s.try(bad, false) == nil {
			t.Errorf("took %.200v", bad)
		}
	}
	if !s.isHeld(server4, home(1)) {
		t.Error("the share is no longer held")
	}
}
