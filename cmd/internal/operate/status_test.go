package operate

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func TestEachNetworkIsShownOnceWithItsUse(t *testing.T) {
	given, typed := netip.MustParsePrefix("10.64.87.0/24"), netip.MustParsePrefix("10.64.1.0/24")
	n := api.Node{Prefixes: []netip.Prefix{typed, given}, LANs: []api.LAN{{Interface: "lan"}, {Interface: "guest", Guest: true, Networks: []netip.Prefix{given}}}}
	if got := fmt.Sprint(networkRows(n)); got != "[[LAN lan, with no network yet] [Guest LAN guest, 10.64.87.0/24] [Prefix 10.64.1.0/24]]" {
		t.Error(got)
	}
}
