//go:build linux

package policy

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
)

const (
	vpn         = "dev wg0"
	unreachable = "unreachable"
	otherRouter = "fd00:7469::2"
)

// The rules that these programs install with their default settings.
var (
	tunnel = []string{"tuntap add wg0 mode tun", "link set wg0 up", "address add 172.31.0.2/32 dev wg0"}
	mwan3  = []string{
		"route add default via 192.168.1.1 table 1", "route add 10.64.1.0/24 dev lan table 1", "route add 192.168.1.0/24 dev wan table 1",
		"rule add pref 1001 iif wan lookup 1", "rule add pref 2001 fwmark 0x100/0x3f00 lookup 1", "rule add pref 2061 fwmark 0x3d00/0x3f00 blackhole",
		"rule add pref 2062 fwmark 0x3e00/0x3f00 unreachable", "rule add pref 3001 fwmark 0x100/0x3f00 unreachable",
	}
	pbr = slices.Concat(tunnel, []string{
		"route add default dev wg0 table 257", "rule add pref 29999 fwmark 0x20000/0xff0000 lookup 257", "rule add pref 29998 lookup main suppress_prefixlength 1",
	})
)

func tailscale(base string, routes ...string) []string {
	return slices.Concat(tunnel, routes, []string{
		"route add 100.100.1.1 dev wg0 table 52", "rule add pref " + base + "10 fwmark 0x80000/0xff0000 lookup main",
		"rule add pref " + base + "30 fwmark 0x80000/0xff0000 lookup default", "rule add pref " + base + "50 fwmark 0x80000/0xff0000 unreachable",
		"rule add pref " + base + "70 lookup 52",
	})
}

// wgQuick names no priorities, so they depend on whether the agent was there first.
func wgQuick(first, second string) []string {
	return slices.Concat(tunnel, []string{
		"route add default dev wg0 table 51820", "route add ::/0 dev wg0 table 51820",
		"rule add pref " + second + " not fwmark 51820 lookup 51820", "rule add pref " + first + " lookup main suppress_prefixlength 0",
		"-6 rule add pref " + second + " not fwmark 51820 lookup 51820",
	})
}

func TestOtherProgramsRulesAndTheMeshBothWork(t *testing.T) {
	beside := map[string]situation{
		"mwan3 on a gateway": {setUp: append([]string{ownLine}, mwan3...), gateway: true, guard: true, answers: map[string]string{
			"10.64.4.2" + inbound: forestChild, "10.64.4.2 mark 0x100" + inbound: forestChild, "10.64.3.2 mark 0x100" + client: backboneChild,
			"10.64.3.2 mark 0x3e00": backboneChild, "10.64.1.2 mark 0x100" + inbound: "dev lan",
			internet + " mark 0x100" + relayed: "table 1", internet + " mark 0x3e00" + client: unreachable, internet + " mark 0x3e00 oif wan": "via 192.168.1.1",
			"192.168.1.7 mark 0x100" + relayed: refused, "172.16.5.5 mark 0x100" + client: refused, "172.16.5.5 mark 0x100": "table 1",
		}},
		"mwan3 on a gateway that has failed": {setUp: append([]string{ownLine}, mwan3...), gateway: true, failing: true, answers: map[string]string{
			internet + " mark 0x100" + relayed: forestParent, internet + " mark 0x3e00" + relayed: forestParent,
		}},
		"mwan3 and Tailscale": {setUp: slices.Concat([]string{ownLine}, mwan3, tailscale("13")), gateway: true, answers: map[string]string{
			"10.64.4.2 mark 0x100" + inbound: forestChild, "10.64.3.2 mark 0x80100": backboneChild, "100.100.1.1 mark 0x100": vpn, internet + " mark 0x80000": "dev wan",
		}},
		"an owner's refusal among mwan3's rules": {
			setUp: append([]string{ownLine, "rule add pref 1500 to 10.64.3.0/24 prohibit"}, mwan3...), gateway: true,
			answers: map[string]string{"10.64.3.2" + inbound: refused, "10.64.3.2" + client: refused, "10.64.4.2 mark 0x100" + inbound: forestChild},
		},
		"a network that the owner keeps apart": {
			setUp:   []string{ownLine + " table 9", "rule add pref 100 iif lan-end lookup 9", "rule add pref 101 from 172.20.0.0/24 lookup 9"},
			answers: map[string]string{"10.64.3.2 from 172.21.0.2 iif lan-end": "dev wan", "10.64.3.2 from 172.20.0.2 iif lan": "dev wan", "10.64.3.2" + client: backboneChild},
		},
		"Tailscale": {setUp: tailscale("52"), answers: map[string]string{
			internet + " mark 0x80000": forestParent, "10.64.3.2 mark 0x80000": backboneChild, "100.100.1.1": vpn, internet + client: forestParent,
		}},
		"Tailscale with a line of its own": {setUp: append(tailscale("52"), ownLine), answers: map[string]string{
			internet + " mark 0x80000": "dev wan", "10.64.3.2 mark 0x80000": backboneChild,
		}},
		"Tailscale with an exit node": {setUp: tailscale("52", "route add default dev wg0 table 52"), answers: map[string]string{
			internet + " mark 0x80000": forestParent, internet: vpn, internet + client: vpn, internet + relayed: forestParent, "10.64.3.2" + client: backboneChild,
		}},
		"pbr": {setUp: append([]string{ownLine}, pbr...), answers: map[string]string{
			internet + " mark 0x20000" + client: vpn, internet + client: forestParent, internet + " mark 0x20000" + relayed: forestParent,
			"10.64.3.2 mark 0x20000" + client: backboneChild, internet: "dev wan", "10.64.1.2" + relayed: "dev lan", "192.168.1.7" + client: "dev wan",
		}},
		"pbr on a gateway that has failed": {setUp: append([]string{ownLine}, pbr...), gateway: true, failing: true, answers: map[string]string{
			internet + " mark 0x20000": vpn, internet: forestParent, internet + client: forestParent, internet + " oif wan": "via 192.168.1.1",
			internet + " mark 0x1f000000" + client: "dev wan",
		}},
		"a VPN for the clients, which is down": {
			setUp:   []string{"rule add pref 100 from 10.64.1.0/24 lookup 9", "rule add pref 101 from 10.64.1.0/24 prohibit"},
			answers: map[string]string{internet + client: refused, "10.64.3.2" + client: backboneChild, internet + relayed: forestParent},
		},
		"a line that is not shared, in another table": {
			setUp:   []string{ownLine + " table 9", "rule add priority 20000 lookup 9"},
			answers: map[string]string{internet + client: forestParent, internet: "dev wan"},
		},
	}
	for order, rules := range map[string][]string{"before": wgQuick("32764", "32765"), "after": wgQuick("7469", "7470")} {
		beside["wg-quick, started "+order+" the agent"] = situation{setUp: rules, answers: map[string]string{
			internet: vpn, internet + client: vpn, internet6 + client6: vpn, internet + " mark 51820": forestParent, internet + relayed: forestParent,
			"10.64.3.2" + client: backboneChild, "10.64.4.2": backboneParent, "10.64.1.2" + relayed: "dev lan", otherRouter: backboneParent,
		}}
		beside["wg-quick with no gateway in reach, "+order] = situation{setUp: append(rules, ownLine), orphan: true, answers: map[string]string{
			internet + client: vpn, internet + relayed: vpn, internet + " mark 51820": "dev wan",
		}}
		beside["wg-quick on a gateway, "+order] = situation{setUp: append(slices.Clone(rules), ownLine), gateway: true, guard: true, answers: map[string]string{
			internet + relayed: vpn, internet + client: vpn, internet + " mark 51820": "dev wan", "10.64.4.2 from 203.0.113.9 iif wg0": forestChild,
			"192.168.1.7" + relayed: refused, "192.168.1.7": "dev wan",
		}}
	}
	for name, s := range beside {
		s.otherTable = true
		beside[name] = s
	}
	askTheKernel(t, beside)
}

func TestAJumpHidesNoRuleThatComesToShareItsPriority(t *testing.T) {
	ip, r, s := testenv.Program(t, "ip", "iproute2"), router(), situation{setUp: mwan3}
	err := sandboxtest.Namespace(t).Do(func() error {
		kernel, err := s.install(ip, r)
		if err != nil {
			return err
		}
		defer kernel.Close()
		if err := exec.Command(ip, strings.Fields("rule add pref 1000 to 10.64.3.0/24 prohibit")...).Run(); err != nil {
			return err
		}
		var interfaces []driver.Interface
		if interfaces, err = kernel.Interfaces(); err == nil {
			err = kernel.Apply(s.facts(r, interfaces).Routing())
		}
		if printed, _ := exec.Command(ip, strings.Fields("route get 10.64.3.2"+client)...).CombinedOutput(); !strings.Contains(string(printed), "Permission denied") {
			t.Errorf("the owner's rule is passed over: %s", printed)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
