package agentcmd

import (
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

// run runs a program in the router once for each line.
func (r *router) run(program, debianPackage string, lines ...string) {
	r.Helper()
	path := testenv.Program(r.T, program, debianPackage)
	for _, line := range lines {
		var printed []byte
		if err := r.Do(func() (err error) {
			printed, err = exec.Command(path, strings.Fields(line)...).CombinedOutput()
			return err
		}); err != nil {
			r.Fatalf("%s %s: %v\n%s", program, line, err, printed)
		}
	}
}

func (r *router) ip(lines ...string) { r.run("ip", "iproute2", lines...) }

// newGateway has clients on lan0, and guards its uplink wan0.
func newGateway(t *testing.T) *router {
	r := newRouter(t, wire.ModeRoute)
	r.ip("link add wan0 up type veth peer name lan0", "link set lan0 up", "address add 192.168.1.2/24 dev wan0",
		"address add 10.64.1.1/24 dev lan0", "route add default via 192.168.1.1")
	r.must(r.Sysctl("net/ipv4/conf/wan0/rp_filter", "0"))
	r.Uplink, r.GuardUplink, r.Prefixes = "wan0", true, []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")}
	return r
}

// expect wants one warning or failure, which holds all of the words, or with no words none.
func (r *router) expect(status int, words ...string) {
	r.Helper()
	printed, got := r.check()
	faults := strings.Count(printed, "remedy:") - strings.Count(printed, "is in memory") - strings.Count(printed, "iptables-legacy is in use")
	good := got == status && faults == min(len(words), 1)
	for _, word := range words {
		good = good && strings.Contains(printed, word)
	}
	if !good {
		r.Errorf("want status %d and %q, got %d and:\n%s", status, words, got, printed)
	}
}

const tightFirewall = `add table inet wall {
	set mesh { type ifname; elements = { "mesh0", "copse-gw" }; };
	chain from_mesh {
		icmpv6 type . icmpv6 code { 135 . 0, 136 . 0 } ip6 hoplimit 255 limit rate 100/second accept;
		meta l4proto { tcp, udp } th dport { 22, 7469-7470 } counter accept;
	};
	chain pre { type filter hook prerouting priority 0; };
	chain in { type filter hook input priority 0; policy drop;
		ct state vmap { established : accept, invalid : drop }; iif lo accept; iifname vmap { "mesh0" : jump from_mesh };
	};
	chain through { type filter hook forward priority 0;
		ct state established,related accept; iifname @mesh oifname { "mesh0", "wan0" } accept; iifname "lan*" ip saddr 10.0.0.0/8 accept; reject;
	};
	chain out { type filter hook output priority 0; };
	chain nat { type nat hook postrouting priority 100; oifname "wan0" ip saddr 10.64.0.0/16 masquerade; };
}`

func TestCheckFollowsPacketsThroughNftables(t *testing.T) {
	for name, c := range map[string]struct {
		change string
		status int
		want   []string
	}{
		"all that is needed":   {"list tables", routerReady, nil},
		"hellos":               {"insert rule inet wall in udp dport 7000-7469 drop", routerLacks, []string{"(table wall) drops UDP 7469 from mesh0\n"}},
		"its own hellos":       {"insert rule inet wall out oif mesh0 drop", routerLacks, []string{"drops UDP 7469 to mesh0\n"}},
		"ICMPv6":               {"insert rule inet wall pre ip6 nexthdr icmpv6 drop", routerLacks, []string{"drops ICMPv6 from mesh0\n"}},
		"the proxy":            {"insert rule inet wall in tcp dport != 22 reject", routerReady, []string{"drops TCP 7469 from mesh0\n"}},
		"relaying":             {"insert rule inet wall through iif mesh0 oif mesh0 ct state != new drop", routerLacks, []string{"drops forwarding from mesh0 to mesh0\n"}},
		"the way out":          {"insert rule inet wall through iif mesh0 oif wan0 drop", routerLacks, []string{"drops forwarding from mesh0 to wan0\n"}},
		"its clients":          {"insert rule inet wall through iif lan0 drop", routerReady, []string{"drops forwarding from lan0 to mesh0\n"}},
		"the overlay":          {"delete element inet wall mesh { copse-gw }", routerReady, []string{"copse-gw to mesh0, forwarding from copse-gw to wan0\n"}},
		"the overlay's port":   {"insert rule inet wall in udp dport > 7469 drop", routerReady, []string{"drops UDP 7470 from mesh0\n"}},
		"a second table":       {"add table ip docker { chain f { type filter hook forward priority 0; policy drop; }; }", routerLacks, []string{"(table docker)"}},
		"a dormant table":      {"add table ip off { flags dormant; chain f { type filter hook forward priority 0; policy drop; }; }", routerReady, nil},
		"a blocklist":          {"insert rule inet wall pre ip saddr { 10.64.9.9, 10.64.8.0/24 } drop", routerReady, nil},
		"a limit":              {"insert rule inet wall pre limit rate over 10/second drop", routerReady, nil},
		"an exception by mark": {"insert rule inet wall in udp dport 7469 drop; insert rule inet wall in meta mark 1 accept", routerReady, []string{"may drop UDP 7469"}},
		"no NAT":               {"flush chain inet wall nat", routerReady, []string{"no NAT for 10.64.0.0/16 on wan0"}},
		"NAT for others":       {"insert rule inet wall nat ip saddr != 192.168.0.0/16 return", routerReady, []string{"no NAT"}},
		"a strict filter":      {"add rule inet wall pre meta nfproto ipv6 fib saddr . mark . iif oif missing drop", routerReady, []string{"IPv6_rpfilter=no"}},
		"a loose filter":       {"add rule inet wall pre fib saddr oif missing drop", routerReady, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newGateway(t)
			r.run("nft", "nftables", tightFirewall, c.change)
			r.expect(c.status, c.want...)
		})
	}
}

func TestCheckFollowsPacketsThroughIptables(t *testing.T) {
	r := newRouter(t, wire.ModeRoute)
	r.run("ip6tables-nft", "iptables", "-P INPUT DROP", "-A INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT",
		"-A INPUT -p tcp --dport 7469 -j ACCEPT", "-A INPUT -p udp --dport 53 -j ACCEPT", "-A INPUT -p icmpv6 --icmpv6-type 135 -j ACCEPT")
	r.expect(routerLacks, "drops UDP 7469 from mesh0, ICMPv6 from mesh0\n")
	r.run("ip6tables-nft", "iptables", "-A INPUT -p udp --dport 7469 -m conntrack --ctstate NEW -j ACCEPT", "-A INPUT -p icmpv6 --icmpv6-type 136 -j ACCEPT")
	r.expect(routerReady)
}

func TestCheckWantsOnlyWhatTheModeUses(t *testing.T) {
	r := newSegment(t)
	r.run("nft", "nftables", tightFirewall)
	r.expect(routerLacks, "drops UDP 4789 from mesh0\n")
	r.ip("address add fe80::1/64 dev mesh0")
	r.Observe, r.Controller = true, "127.0.0.1:7470"
	r.expect(routerReady, "warn  controller")
}

func TestCheckLooksAtAGatewaysUplinkAndRoutes(t *testing.T) {
	for name, c := range map[string]struct {
		spoil  func(*router)
		status int
		want   []string
	}{
		"a wrong name":     {func(r *router) { r.Uplink = "wan1" }, routerLacks, []string{"uplink wan1 does not exist"}},
		"a split default":  {func(r *router) { r.ip("route del default", "route add 0.0.0.0/1 via 192.168.1.1 table 9") }, routerReady, nil},
		"the wrong family": {func(r *router) { r.ip("route del default", "route add ::/0 dev wan0") }, routerReady, []string{"no default route for IPv4"}},
		"no guard":         {func(r *router) { r.GuardUplink = false }, routerReady, []string{"192.168.1.0/24", "--guard-uplink"}},
		"a strict filter":  {func(r *router) { r.must(r.Sysctl("net/ipv4/conf/wan0/rp_filter", "1")) }, routerReady, []string{"rp_filter=2"}},
		"leftovers": {func(r *router) { r.ip("route add 10.64.7.0/25 via 10.64.7.1 dev mesh0 onlink proto babel") },
			routerReady, []string{"Babel has routes", "ip -4 route flush root 10.64.0.0/16 dev mesh0"}},
		"the owner's routes": {func(r *router) {
			r.ip("route add 10.64.7.0/24 dev mesh0 proto static", "route add 10.64.8.0/24 dev lan0 proto bird", "route add 10.9.0.0/24 dev mesh0 proto babel")
		}, routerReady, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newGateway(t)
			r.run("nft", "nftables", tightFirewall)
			c.spoil(r)
			r.expect(c.status, c.want...)
		})
	}
}

func TestCheckNamesEachTableThatTheKernelRefuses(t *testing.T) {
	for table, want := range map[string]string{"copse": "kmod-nft-core", "copse-transit": "kmod-nft-fib", "copse-forwards": "kmod-nft-nat"} {
		t.Run(table, func(t *testing.T) {
			t.Parallel()
			r := newGateway(t)
			r.run("nft", "nftables", tightFirewall)
			r.must(r.Do(func() error { testenv.HoldTable(t, "inet "+table); return nil }))
			r.expect(routerReady, want)
		})
	}
}
