package driver

import (
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/testenv"
)

func nft(t *testing.T, input string, args ...string) string {
	t.Helper()
	command := exec.Command(testenv.Program(t, "nft", "nftables"), args...)
	command.Stdin = strings.NewReader(input)
	printed, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("nft %v: %v\n%s\n%s", args, err, printed, input)
	}
	return string(printed)
}

// listing leaves out what changes with time.
func listing(t *testing.T) string {
	return regexp.MustCompile(` expires \w+`).ReplaceAllString(nft(t, "", "list", "ruleset"), "")
}

// applyEveryTable uses every kind of rule, and names interfaces that do not exist.
func applyEveryTable(t *testing.T, d *Driver) {
	t.Helper()
	mesh := []string{"radio0", "radio1.7"}
	must(t, d.ApplyTracking(Tracking{
		Own: address("fd00:7469::1"), Clients: []netip.Prefix{prefix("10.64.1.0/25"), prefix("fd12:0:0:1::/64")}, TCP: 1, UDP: 2, Steered: []Mark{1, 2, 7},
		Uplink: "pppoe-wan", Open: true, Local: []netip.Addr{address("10.64.1.1")}, Spared: []MarkTest{{51820, 1<<32 - 1}, {0x10000, 0xffff0000}},
	}))
	must(t, d.ApplyFence(Fence{
		LANs: []GuestLAN{{"guest0", []netip.Prefix{prefix("10.64.9.1/24"), prefix("fd12:0:0:9::1/64")}}}, Closed: []netip.Prefix{prefix("10.0.0.0/8")},
		Guests: []netip.Prefix{prefix("10.64.8.0/24"), prefix("fd12:0:0:8::/64")}, Exposed: []netip.Prefix{prefix("192.0.2.0/25")},
	}))
	must(t, d.ApplyTransit(mesh))
	ring := Ring{Member: true, Next: true, Outsiders: [][6]byte{{2, 5: 1}}}
	must(t, d.ApplyReferral(Referral{Network: prefix("fd00:7469::/64"), Bridge: "br-lan", OwnMAC: [6]byte{2}, SharedMAC: [6]byte{6}, Serving: true, IPv4: ring, IPv6: ring}))
	must(t, d.ApplyForwards(Forwards{Uplink: "pppoe-wan", Interfaces: mesh, Address: address("10.64.1.1")}))
	must(t, d.ApplyOvertaking(mesh))
	must(t, d.ApplyClamps([]Clamp{{"wg0", 1420}}))
	must(t, d.ApplyCallsFirst(mesh))
	must(t, d.applyFilter(filterRules{
		swallowed: [6]byte{3, 5: 1}, blocked: []string{"lan1", "lan2"}, clamps: []clamp{{"copse-up-000001", 1150}},
		reflecting: []string{"lan3"}, guard: ClientGuard{Ports: []string{"lan4"}, Reserved: []Reservation{
			{address("10.64.0.1"), [6]byte{2, 5: 1}, true}, {address("10.64.0.2"), [6]byte{}, true}, {address("fe80::1"), [6]byte{2, 5: 2}, false},
		}},
	}))
	must(t, d.applyFilter(filterRules{slot: MaxSlot, aloof: true}))
}

func TestTheFenceTakesEveryGuestNetwork(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		f := Fence{Exposed: []netip.Prefix{prefix("2001:db8::/64")}}
		for i := range 3000 {
			f.Guests = append(f.Guests, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 6: byte(i >> 8), 7: byte(i)}), 64))
		}
		must(t, d.ApplyFence(f))
		f.Guests = f.Guests[1:]
		must(t, d.ApplyFence(f))
		if listed := listing(t); strings.Count(listed, "fd00:") != len(f.Guests) {
			t.Errorf("it has %d networks, want %d", strings.Count(listed, "fd00:"), len(f.Guests))
		}
	})
}

func TestASavedRulesetLoadsAtBootAndMeansTheSame(t *testing.T) {
	var saved, listed string
	inKernel(t, func(d *Driver, _ netlink.Link) {
		applyEveryTable(t, d)
		nft(t, `add element inet copse waiting { 40000 . 443 }
			add element bridge copse in-vital { 02:00:00:00:00:01 . "copse-dn-000002" }`, "-f", "-")
		saved, listed = nft(t, "", "list", "ruleset"), listing(t)
		nft(t, "flush ruleset\n"+saved, "-f", "-")
		nft(t, saved, "-f", "-")
	})
	for _, want := range []string{`"lan1"`, `"radio1.7"`, "ip dscp set cs4", "ip6 dscp set cs4", "tcp option maxseg size set 1150"} {
		if !strings.Contains(saved, want) {
			t.Errorf("the listing lacks %s:\n%s", want, saved)
		}
	}
	inKernel(t, func(*Driver, netlink.Link) {
		nft(t, saved, "-f", "-")
		if diff := cmp.Diff(unordered(listed), unordered(listing(t))); diff != "" {
			t.Errorf("as saved (-) and as loaded (+):\n%s", diff)
		}
	})
}

// unordered hides the order of a set's two members, which is the kernel's choice.
func unordered(listing string) string {
	return regexp.MustCompile(`elements = \{ ("[^"]+"),\s+("[^"]+") \}`).ReplaceAllStringFunc(listing, func(members string) string {
		names := strings.Split(members, `"`)
		return min(names[1], names[3]) + " " + max(names[1], names[3])
	})
}

func TestASavedCopyIsReplacedWhole(t *testing.T) {
	const earlier = `
		table inet copse { set waiting { type mark; }; chain prerouting { type filter hook prerouting priority 7; policy drop; }; }
		table inet copse-transit { flags dormant; }
		table bridge copse { set in-vital { type ether_addr . iface_index; }; chain old { type filter hook forward priority 0; policy drop; }; }`
	inKernel(t, func(d *Driver, _ netlink.Link) {
		applyEveryTable(t, d)
		want, saved := unordered(listing(t)), nft(t, "", "list", "ruleset")
		for _, loaded := range []string{"flush ruleset\n" + earlier, "flush ruleset\n" + saved, saved} {
			nft(t, loaded, "-f", "-")
			if !d.CanTrack() || !d.BridgeSupport().Blocking {
				t.Errorf("the kernel is taken to lack modules after:\n%s", loaded)
			}
			applyEveryTable(t, d)
			if diff := cmp.Diff(want, unordered(listing(t))); diff != "" {
				t.Errorf("after loading\n%s\nthe tables differ:\n%s", loaded, diff)
			}
		}
	})
}

func TestBlocksLapseUnlessTheyAreRenewed(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		rules := filterRules{blocked: []string{"lan1"}}
		must(t, d.applyFilter(rules))
		if listed := nft(t, "", "list", "ruleset"); strings.Count(listed, "lan1") != 1 || !strings.Contains(listed, `"lan1" expires 4`) {
			t.Errorf("the port is not blocked by a lease alone:\n%s", listed)
		}
		nft(t, "", "flush set bridge copse blocked") // as if it had run out
		kept := d.nft.kept[bridgeTable]
		kept.writtenAt = time.Now().Add(-leaseRenewal)
		d.nft.kept[bridgeTable] = kept
		if must(t, d.applyFilter(rules)); !strings.Contains(listing(t), "lan1") {
			t.Error("the lease was not renewed")
		}
		if must(t, d.applyFilter(filterRules{})); strings.Contains(listing(t), "lan1") {
			t.Error("the port is still blocked")
		}
	})
}
