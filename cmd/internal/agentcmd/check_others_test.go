package agentcmd

import (
	"errors"
	"io/fs"
	"net/netip"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

var tunnel = []string{"tuntap add wg0 mode tun", "link set wg0 up"}

// newRelay is a router with clients and no line.
func newRelay(t *testing.T) *router {
	r := newGateway(t)
	r.ip("route del default")
	r.Uplink, r.GuardUplink = "", false
	return r
}

// asIfRunning gives the kernel the gist of an agent's state: one other router, and a parent in the forest.
func (r *router) asIfRunning() {
	r.must(r.Do(func() error {
		kernel, err := driver.Open(nil)
		if err != nil {
			return err
		}
		defer kernel.Close()
		route := func(table driver.Table, to string) driver.Route {
			return driver.Route{Table: table, Destination: netip.MustParsePrefix(to), Via: netip.MustParseAddr("fe80::2"), Interface: r.link("mesh0").Attrs().Index}
		}
		return errors.Join(kernel.ApplyRoutes([]driver.Route{route(7470, "10.64.0.0/16"), route(7470, "10.64.5.0/24"), route(7471, "0.0.0.0/0")}),
			kernel.ApplyRules([]driver.Rule{{Priority: 7471, To: netip.MustParsePrefix("10.64.0.0/16"), Table: 7470}, {Priority: 7482, Table: 7471}}))
	}))
}

func TestCheckNamesTheRuleThatSendsAPacketAstray(t *testing.T) {
	vpn := func(rules ...string) []string {
		return slices.Concat(tunnel, []string{"route add default dev wg0 table 9"}, rules)
	}
	for name, c := range map[string]struct {
		gateway, running bool
		setUp            []string
		status           int
		want             []string
	}{
		"mwan3": {gateway: true, setUp: []string{
			"route add default via 192.168.1.1 table 1", "rule add pref 1001 iif wan0 lookup 1", "rule add pref 2001 fwmark 0x100/0x3f00 lookup 1", "rule add pref 3001 fwmark 0x100/0x3f00 unreachable",
		}},
		"a rule with no room before it": {
			gateway: true, setUp: []string{"route add default via 192.168.1.1 table 1", "rule add pref 1 iif wan0 lookup 1"},
			status: routerLacks, want: []string{"rule 1 (iif wan0 lookup 1) sends the mesh's packets for 10.64.0.0/16 out of wan0", "exempt 10.64.0.0/16"},
		},
		"the same, by a mark": {
			gateway: true, setUp: []string{"route add default via 192.168.1.1 table 1", "rule add pref 1 fwmark 0x100/0x3f00 lookup 1"},
			want: []string{"rule 1 (fwmark 0x100/0x3f00 lookup 1)", "that have its mark"},
		},
		"a broad route in a VPN's table": {
			setUp:  append([]string{"rule add pref 5270 lookup 52"}, append(tunnel, "route add 10.0.0.0/8 dev wg0 table 52")...),
			status: routerLacks, want: []string{"rule 5270 (lookup 52) sends the mesh's packets for 10.64.0.0/16 out of wg0"},
		},
		"one router's prefix in a VPN's table": {
			running: true, setUp: append([]string{"rule add pref 5270 lookup 52"}, append(tunnel, "route add 10.64.5.0/24 dev wg0 table 52")...),
			want: []string{"rule 5270", "packets for 10.64.5.129 out of wg0"},
		},
		"a part of the range that no router has": {
			running: true, setUp: append([]string{"rule add pref 5270 lookup 52"}, append(tunnel, "route add 10.64.6.0/24 dev wg0 table 52")...),
		},
		"a refusal":            {setUp: []string{"rule add pref 100 to 10.0.0.0/8 prohibit"}, status: routerLacks, want: []string{"rule 100 (to 10.0.0.0/8 refuse) refuses"}},
		"a refusal in IPv6":    {setUp: []string{"-6 rule add pref 100 to fc00::/7 unreachable"}, status: routerLacks, want: []string{"IPv6 rule 100"}},
		"a later refusal":      {setUp: []string{"rule add pref 20000 to 10.0.0.0/8 prohibit"}},
		"the agent's own bits": {setUp: []string{"rule add pref 20000 fwmark 0x2000000/0xff000000 lookup 9"}, want: []string{"rule 20000", "0x1f000000"}},
		"a relay that takes all the mesh into a VPN": {
			setUp: vpn("rule add pref 100 iif mesh0 lookup 9"), status: routerLacks, want: []string{"rule 100 (iif mesh0 lookup 9) sends other routers' packets for the Internet out of wg0"},
		},
		"a gateway with a VPN": {
			gateway: true, setUp: vpn("rule add pref 32765 not fwmark 51820 lookup 9"), want: []string{"rule 32765 (not fwmark 0xca6c lookup 9)", "--uplink wg0"},
		},
		"a VPN that the clients take":  {setUp: vpn("rule add pref 32765 not fwmark 51820 lookup 9")},
		"a VPN that is down":           {setUp: []string{"rule add pref 100 iif lan0 lookup 9", "rule add pref 101 iif lan0 prohibit"}, want: []string{"rule 101", "refuses clients' packets"}},
		"a VPN behind the mesh":        {setUp: vpn("rule add pref 40000 fwmark 7 lookup 9"), want: []string{"not the VPN on wg0 of rule 40000"}},
		"the same, as the kernel says": {running: true, setUp: vpn("rule add pref 40000 fwmark 7 lookup 9"), want: []string{"not the VPN on wg0 of rule 40000"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := map[bool]func(*testing.T) *router{true: newGateway, false: newRelay}[c.gateway](t)
			r.must(errors.Join(r.Sysctl("net/ipv4/ip_forward", "1"), r.Sysctl("net/ipv4/conf/all/rp_filter", "0"), r.Sysctl("net/ipv4/conf/mesh0/rp_filter", "0")))
			r.run("nft", "nftables", tightFirewall)
			if r.ip(c.setUp...); c.running {
				r.asIfRunning()
			}
			r.expect(c.status, c.want...)
		})
	}
}

// newSegment is a router in bridge mode whose firewall does not see bridged frames.
func newSegment(t *testing.T) *router {
	r := newRouter(t, wire.ModeBridge)
	for _, family := range []string{"iptables", "ip6tables"} {
		if err := r.Sysctl("net/bridge/bridge-nf-call-"+family, "0"); !errors.Is(err, fs.ErrNotExist) {
			r.must(err)
		}
	}
	return r
}

func TestCheckFollowsBridgedFramesThroughTheFirewall(t *testing.T) {
	for _, iptables := range []string{"iptables-nft", "iptables-legacy"} {
		t.Run(iptables, func(t *testing.T) {
			t.Parallel()
			r := newSegment(t)
			if r.Sysctl("net/bridge/bridge-nf-call-iptables", "0") != nil {
				t.Skip("br_netfilter is not loaded")
			}
			dropping := map[string]int{"iptables-nft": routerLacks, "iptables-legacy": routerReady}[iptables]
			r.Bridge = "br0"
			r.ip("link add br0 up type bridge")
			r.run(iptables, "iptables", "-P FORWARD DROP", "-N DOCKER-USER", "-A FORWARD -j DOCKER-USER", "-A FORWARD -i docker0 -j ACCEPT",
				"-A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT")
			r.expect(routerReady)
			r.ip("link set br0 type bridge nf_call_iptables 1")
			r.expect(dropping, "br_netfilter")
			r.ip("link set br0 type bridge nf_call_iptables 0")
			r.must(r.Sysctl("net/bridge/bridge-nf-call-iptables", "1"))
			r.expect(dropping, "br_netfilter", "accept forwarding from br0 to br0")
			r.run(iptables, "iptables", "-I DOCKER-USER -i br0 -o br0 -j ACCEPT")
			r.expect(routerReady)
		})
	}
}
