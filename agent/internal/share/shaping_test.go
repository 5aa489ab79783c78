package share

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const radio, lan, wan, home = 2, 3, 4, 5

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func gatewayView() *host.View {
	s := &settings.Settings{
		Identity: settings.Identity{Network: netip.MustParsePrefix("fd00:7469::/64")}, Ranges: prefixes("10.64.0.0/16", "fd12::/48"),
		Local: settings.Local{Interfaces: []string{"mesh0"}, Prefixes: prefixes("10.64.1.0/24")},
	}
	return &host.View{Settings: s, All: []driver.Interface{
		{Index: radio, Name: "mesh0"},
		{Index: lan, Name: "br-lan", Addresses: prefixes("10.64.1.1/24"), Routes: []driver.HostRoute{{Destination: s.Prefixes[0], InMain: true}}},
		{Index: wan, Name: "wan", Addresses: prefixes("192.0.2.2/24")},
		{Index: home, Name: "home", Addresses: prefixes("192.168.1.1/24")},
	}}
}

func subtree(texts ...string) map[netip.Prefix]neighbour.Hop {
	below := map[netip.Prefix]neighbour.Hop{}
	for _, p := range prefixes(texts...) {
		below[p] = neighbour.Hop{Interface: radio}
	}
	return below
}

func wantShares(t *testing.T, f driver.Flow, want string) {
	t.Helper()
	if got := fmt.Sprint(f.Total, f.Shares); got != want {
		t.Errorf("the flow is\n%s; want\n%s", got, want)
	}
}

func TestALineIsSharedByWeightAndEvenlyWithoutAController(t *testing.T) {
	r, v := newSite(t).get(1), gatewayView()
	below, at := subtree("10.64.2.0/24", "fd12:0:0:2::/64", "10.64.3.0/24", "fd00:7469::2/128"), Situation{Serving: true, Line: Line{Index: wan, Capacity: 50}}
	r.SetSharing(wire.Sharing{On: true, Uplink: 10, Members: []wire.Member{{ID: 2, Weight: 3, Prefixes: prefixes("10.64.2.0/24", "fd12:0:0:2::/64")}}})
	r.Step(0, at)
	shaping := r.Shaping(v, below)
	const rest = " 0} {[10.64.1.0/24] 1 0} {[10.64.3.0/24] 1 0} {[10.64.0.0/16 fd12::/48] 1 0}]"
	for _, f := range []driver.Flow{shaping.Down, shaping.Up} {
		wantShares(t, f, "9200000 [{[10.64.2.0/24 fd12:0:0:2::/64] 3"+rest)
	}
	if inside := []int{radio, lan}; !slices.Equal(shaping.Down.Leaving, inside) || !slices.Equal(shaping.Up.Arriving, inside) {
		t.Errorf("packets are taken at %v and %v", shaping.Down.Leaving, shaping.Up.Arriving)
	}
	if want := prefixes("10.64.0.0/16", "fd12::/48", "fd00:7469::/64", "192.168.1.0/24"); !slices.Equal(shaping.Near, want) {
		t.Errorf("these are spared: %v", shaping.Near)
	}

	r.SetConnected(time.Second, false)
	if !r.Step(time.Second+wire.CeilingLife, at).Changed {
		t.Error("weights outlast the controller")
	}
	wantShares(t, r.Shaping(v, below).Down, "9200000 [{[10.64.2.0/24 fd12:0:0:2::/64] 1"+rest)
}

func TestOnlyWhatIsLimitedPassesAQueue(t *testing.T) {
	s, v, below := newSite(t, 1), gatewayView(), subtree("10.64.2.0/24", "10.64.3.0/24")
	gateway, leaf := s.get(1), s.get(2)
	gateway.SetSharing(wire.Sharing{On: true, Members: []wire.Member{{ID: 2, Weight: 1, Prefixes: prefixes("10.64.2.0/24")}}})
	s.run(time.Second)
	for _, r := range s.routers {
		if got := r.Shaping(v, below); fmt.Sprint(got) != fmt.Sprint(driver.Shaping{}) || r.CallsFirst(v) != nil {
			t.Errorf("with nothing full, router %d has %v", r.id, got)
		}
	}
	s.hold(0.5, 2)
	s.run(2 * time.Second)
	wantShares(t, gateway.Shaping(v, below).Down, "0 [{[10.64.2.0/24] 1 500000}]")
	wantShares(t, gateway.Shaping(v, below).Up, "0 []")
	wantShares(t, leaf.Shaping(v, nil).Down, "0 []")
	wantShares(t, leaf.Shaping(v, nil).Up, "0 [{[10.64.1.0/24] 1 500000}]")
	if up := leaf.Shaping(v, nil).Up; !slices.Equal(up.Leaving, []int{radio}) || !slices.Contains(leaf.CallsFirst(v), "mesh0") {
		t.Errorf("uploads are taken at %v, and calls go first on %v", up.Leaving, leaf.CallsFirst(v))
	}
}

func TestAReserveLineHasNoStatedCapacity(t *testing.T) {
	r := newSite(t).get(1)
	r.SetSharing(wire.Sharing{On: true, Uplink: 10})
	if r.Step(0, Situation{Serving: true, Line: Line{Index: wan, Capacity: 50, Reserve: true}}); r.LineRates() != (wire.Traffic{}) {
		t.Errorf("it is held to %v", r.LineRates())
	}
}
