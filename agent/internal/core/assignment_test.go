package core

import (
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestALANFollowsItsAssignmentAndItsFlags(t *testing.T) {
	const lan = 7
	p := newPair(t)
	leaf, stale, owners := p.cores[1], prefix("10.64.9.1/24"), []netip.Prefix{prefix("192.168.1.1/24"), prefix("10.64.8.5/24")}
	has := func(addresses ...netip.Prefix) {
		leaf.SetSurvey(p.now, Survey{Interfaces: []driver.Interface{leaf.host.All[0], {Index: lan, Name: "lan0", Addresses: slices.Concat(owners, addresses)}}})
	}
	configure := func(typed []netip.Prefix, lans ...string) {
		if err := leaf.Configure(p.now, settings.Local{Name: "leaf", Interfaces: []string{"leaf0"}, Prefixes: typed, LANs: lans}); err != nil {
			t.Fatal(err)
		}
	}
	want := func(when string, put, lost []netip.Prefix) {
		t.Helper()
		p.run(5 * time.Second)
		on := func(all []driver.Address) (found []netip.Prefix) {
			for _, a := range all {
				if a.Interface == lan {
					found = append(found, a.Prefix)
				}
			}
			return found
		}
		if state := p.orders[1].Routing; !slices.Equal(on(state.Addresses), put) || !slices.Equal(on(state.Lost), lost) {
			t.Errorf("%s, it puts %v and removes %v", when, on(state.Addresses), on(state.Lost))
		}
	}
	has(stale)
	configure(nil, "lan0")
	want("before the controller has spoken", nil, nil)

	network, own := []netip.Prefix{prefix("10.64.87.0/24")}, []netip.Prefix{prefix("10.64.87.1/24")}
	leaf.SetAssigned(p.now, Assigned{Err: errors.New("the flash is full"), Assigned: wire.Assigned{Assignment: wire.Assignment{
		Naming: wire.Naming{Name: "library", At: 1}, Revised: 1,
		LANs: []wire.LAN{{Interface: "lan0", Networks: []wire.Network{{Prefix: network[0]}, {Prefix: prefix("fd64::/64")}}}},
	}}})
	want("with a network in the ranges, and one outside", own, []netip.Prefix{stale})
	if r := p.reports[1]; r.Name != "library" || r.OwnName != "leaf" || !slices.Equal(r.Prefixes, network) || !strings.Contains(strings.Join(r.Problems, ""), "the flash is full") {
		t.Errorf("it reports %+v", r)
	}

	has(own...)
	configure(network)
	if want("with --prefix in place of --lan", nil, nil); !slices.Equal(p.reports[1].Prefixes, network) || p.reports[1].Name != "library" {
		t.Errorf("it reports %+v", p.reports[1])
	}
	configure(nil)
	want("with neither", nil, own)
	configure(nil, "lan0")
	want("with --lan again", own, nil)
}

func TestTheHooksInputIsJSONWhateverTheName(t *testing.T) {
	const name = "a \"b\" \\ $(c)\n塔"
	input := HookInput(new(settings.Settings).Next(func(s *settings.Settings) { s.Name, s.GuestLANs = name, []string{`x"y`} }))
	var got struct {
		Name, Hostname string
		LANs           []wire.LAN
	}
	if err := json.Unmarshal([]byte(input), &got); err != nil || strings.Count(input, "\n") != 1 || strings.Contains(input, "null") ||
		got.Name != name || got.Hostname != "a-b-c" || !wire.SameLANs(got.LANs, []wire.LAN{{Interface: `x"y`, Guest: true}}) {
		t.Errorf("%s: %v", input, err)
	}
}
