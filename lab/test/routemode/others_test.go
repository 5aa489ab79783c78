//go:build linux

package routemode

import (
	"fmt"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestTheMeshWorksBesideOtherProgramsRulesOrNamesThem(t *testing.T) {
	m := build(t, "g-a-x", "g")
	start(t, m)
	g, a, x := m.Node("g"), m.Node("a"), m.Node("x")
	// The gateway gets mwan3, and the relay a full tunnel of wg-quick's, which leads nowhere.
	run(t, m, &g.Host, "ip route add default via 198.19.0.1 table 1", "ip rule add pref 1001 iif wan0 lookup 1",
		"ip rule add pref 2001 fwmark 0x100/0x3f00 lookup 1", "ip rule add pref 3001 fwmark 0x100/0x3f00 unreachable",
		"nft add table ip lines { chain pre { type filter hook prerouting priority -150; meta mark set meta mark & 0xffffc0ff | 0x100; }; }")
	run(t, m, &a.Host, "ip tuntap add wg0 mode tun", "ip link set wg0 up")
	for _, family := range []string{"ip -4 ", "ip -6 "} {
		run(t, m, &a.Host, family+"rule add not fwmark 51820 table 51820", family+"rule add table main suppress_prefixlength 0", family+"route add default dev wg0 table 51820")
	}
	m.AwaitTrips(append(testbed.Pairs(m.Nodes), testbed.Trip{From: &x.Host, To: m.Internet.Addr})...)

	run(t, m, &g.Host, "ip rule add pref 1 iif wan0 lookup 1")
	awaitProblem(t, m, "g: rule 1 (iif wan0 lookup 1)", "out of wan0")
	run(t, m, &g.Host, "ip rule del pref 1")
	m.AwaitStatus(func(status *api.Status) error {
		if left := problems(status); len(left) > 0 {
			return fmt.Errorf("the problems are %q", left)
		}
		return nil
	})
}
