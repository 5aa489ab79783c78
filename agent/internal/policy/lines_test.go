//go:build linux

package policy

import (
	"net/netip"
	"slices"
	"testing"
)

func TestASpareLineReplacesOnlyTheMainTablesDefault(t *testing.T) {
	lte := []string{ownLine, "link add lte up type veth peer lte-end", "link set lte-end up", "address add 100.64.0.2/24 dev lte"}
	routed := slices.Concat(lte, []string{"route add default via 100.64.0.1 metric 20"})
	spare := func(via netip.Addr) []Diversion {
		return []Diversion{{From: prefix("10.64.0.0/16"), Uplink: "lte", Via: via}, {From: prefix("0.0.0.0/0"), Own: true, Uplink: "lte", Via: via}}
	}
	router := netip.MustParseAddr("100.64.0.1")
	askTheKernel(t, map[string]situation{
		"the first line is a black hole": {
			setUp: routed, gateway: true, otherTable: true, spare: spare(router),
			answers: map[string]string{
				internet + relayed: "via 100.64.0.1", internet + client: "via 100.64.0.1", internet: "via 100.64.0.1", internet + " from 100.64.0.2": "via 100.64.0.1",
				internet + " oif wan": "via 192.168.1.1", internet + " from 192.168.1.2": "dev wan", "192.168.1.7" + client: "dev wan", "10.64.1.2" + relayed: "dev lan",
			},
		},
		"a point-to-point spare": {
			setUp: slices.Concat(lte, []string{"route add default dev lte metric 20"}), gateway: true, otherTable: true, spare: spare(netip.Addr{}),
			answers: map[string]string{internet + relayed: "dev lte", internet: "dev lte"},
		},
		"the owner's default is no uplink's": {
			setUp: slices.Concat(routed, []string{"route add 0.0.0.0/1 via 10.64.1.9", "route add 128.0.0.0/1 via 10.64.1.9"}), gateway: true, spare: spare(router),
			answers: map[string]string{internet + relayed: "via 10.64.1.9", internet: "via 10.64.1.9"},
		},
		"the owner has a later rule, and IPv6 a detour": {
			setUp:   slices.Concat(routed, []string{"route add default via 10.64.1.9 table 9", "rule add priority 20000 from 10.64.1.7 lookup 9"}),
			gateway: true, detoured: true, otherTable: true, spare: spare(router),
			answers: map[string]string{internet + client: "via 100.64.0.1", internet + relayed: "via 100.64.0.1", internet + " from 10.64.1.7 iif lan": "via 10.64.1.9"},
		},
		"an idle backup": {
			setUp: []string{ownLine}, gateway: true, backup: true,
			answers: map[string]string{internet: forestParent, internet + client: forestParent, internet + " oif wan": "via 192.168.1.1", internet + " from 192.168.1.2": "dev wan"},
		},
		"a backup that serves": {
			setUp: []string{ownLine}, gateway: true, backup: true, orphan: true,
			answers: map[string]string{internet: "dev wan", internet + relayed: "dev wan"},
		},
	})
}
