//go:build linux

package policy

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/fibtest"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

var prefix = netip.MustParsePrefix

// The router's neighbours are told apart by their addresses.
const (
	backboneParent, forestParent = "via fe80::1", "via fe80::2"
	backboneChild, forestChild   = "via fe80::3", "via fe80::4"
	shortcut, detour             = "via fe80::5", "via fe80::6"
	refused                      = "refused"

	client, client6 = " from 10.64.1.2 iif lan", " from 2001:db8:64:1::2 iif lan"
	relayed         = " from 10.64.4.2 iif mesh0"
	inbound         = " from 203.0.113.9 iif wan"
	internet        = "203.0.113.9"
	internet6       = "2001:db8:ffff::9"
	ownLine         = "route add default via 192.168.1.1"
)

func router() *settings.Settings {
	return &settings.Settings{
		Identity: settings.Identity{ID: 1, Mode: wire.ModeRoute, Network: prefix("fd00:7469::/64"), Address: netip.MustParseAddr("fd00:7469::1")},
		Local:    settings.Local{Interfaces: []string{"mesh0"}, Prefixes: []netip.Prefix{prefix("10.64.1.0/24"), prefix("2001:db8:64:1::/64")}},
		Ranges:   []netip.Prefix{prefix("10.64.0.0/16"), prefix("2001:db8:64::/48")},
	}
}

type situation struct {
	// setUp is for `ip`, before the policy reads the host.
	setUp []string
	// A gateway is the forest's root, unless its uplink is failing.
	gateway, failing, guard, detoured, nested bool
	// spare is the diversion to a second uplink, lte, and backup makes the router one.
	spare  []Diversion
	backup bool
	// orphan means that the router has no parent in the forest.
	orphan bool
	// otherTable means that the host has a table of its own, which the model does not know.
	otherTable bool
	// answers maps the arguments of `ip route get` to a part of its answer.
	answers map[string]string
}

var situations = map[string]situation{
	"a clean router": {answers: map[string]string{
		internet + client: forestParent, internet + relayed: forestParent, internet: forestParent, internet6 + client6: forestParent,
		"10.64.3.2" + client: backboneChild, "10.64.4.2" + client: backboneParent, "10.64.5.2" + client: shortcut, "10.64.1.2" + relayed: "dev lan",
		"10.64.4.2 from 203.0.113.9 iif mesh0": forestChild, "192.168.1.7" + client: "dev wan",
	}},
	"broader and dead routes in main": {
		setUp: []string{
			"route add unreachable 2001:db8:64::/48", "route add unreachable 10.64.3.0/24 proto babel", "route add blackhole 10.64.7.0/24",
			"route add 10.0.0.0/8 via 192.168.1.1", "route add unreachable default",
		},
		answers: map[string]string{
			"2001:db8:64:9::2" + client6: backboneParent, "10.64.3.2" + client: backboneChild, "10.64.7.2" + client: backboneParent,
			"10.9.9.9" + client: "dev wan", internet + client: forestParent, internet: forestParent, "192.168.1.7": "dev wan",
		},
	},
	"live routes in main": {
		setUp:   []string{"route add 10.64.8.0/24 via 10.64.1.9", "route add 10.64.3.128/25 via 10.64.1.9", "route add 10.64.3.0/24 via 10.64.1.9"},
		answers: map[string]string{"10.64.8.2" + relayed: "via 10.64.1.9", "10.64.3.200" + relayed: "via 10.64.1.9", "10.64.3.2" + relayed: backboneChild},
	},
	"a line that is not shared": {
		setUp:   []string{ownLine},
		answers: map[string]string{internet: "dev wan", internet + " from 172.20.0.2 iif lan": "dev wan", internet + client: forestParent, internet + relayed: forestParent},
	},
	"a child inside the router's own prefix": {
		nested:  true,
		answers: map[string]string{"10.64.1.200" + relayed: backboneChild, "10.64.1.2" + relayed: "dev lan"},
	},
	"a VPN's two halves": {
		setUp:   []string{"route add 0.0.0.0/1 via 192.168.1.1", "route add 128.0.0.0/1 via 192.168.1.1"},
		answers: map[string]string{internet: "dev wan", internet + client: forestParent, "10.64.4.2": backboneParent},
	},
	"another protocol's default": {
		setUp:   []string{"route add default via inet6 fe80::9 dev mesh0 proto babel"},
		answers: map[string]string{internet: forestParent},
	},
	"a gateway": {
		setUp: []string{ownLine}, gateway: true,
		answers: map[string]string{
			internet + relayed: "dev wan", internet + client: "dev wan", "192.168.1.7" + relayed: "dev wan",
			"10.64.4.2" + inbound: forestChild, "10.64.3.2" + inbound: backboneChild, "10.64.9.2" + inbound: backboneParent,
			"10.64.1.2" + inbound: "dev lan", internet + " from 192.168.1.2 iif mesh0": refused,
		},
	},
	"a gateway whose default is in another table": {
		setUp: []string{ownLine + " table 9", "rule add priority 20000 lookup 9"}, gateway: true, otherTable: true,
		answers: map[string]string{internet + relayed: "dev wan", internet + " oif wan": "via 192.168.1.1"},
	},
	"a gateway that fails its check": {
		setUp: []string{ownLine}, gateway: true, failing: true,
		answers: map[string]string{internet: forestParent, internet + client: forestParent, internet + " from 192.168.1.2": "dev wan", internet + " oif wan": "via 192.168.1.1"},
	},
	"a gateway that lacks IPv6": {
		setUp: []string{ownLine}, gateway: true, detoured: true,
		answers: map[string]string{internet6 + client6: detour, internet6: detour, internet + client: "dev wan"},
	},
	"a guarded gateway": {
		setUp: []string{ownLine, "route add 172.20.0.0/24 via 10.64.1.9", "address add 2001:db8:1::2/64 dev wan nodad"}, gateway: true, guard: true,
		answers: map[string]string{
			"192.168.1.7" + relayed: refused, "192.168.1.7" + client: refused, "172.16.5.5" + relayed: refused, "2001:db8:1::7" + client6: refused,
			internet + relayed: "dev wan", "192.168.1.7": "dev wan", "172.20.0.2" + relayed: "dev lan", "10.64.1.2" + relayed: "dev lan",
		},
	},
}

func (s situation) facts(r *settings.Settings, interfaces []driver.Interface) Facts {
	f := Facts{View: host.Read(r, interfaces), Failing4: s.failing, Diversions: s.spare}
	hop := func(via string) neighbour.Hop {
		return neighbour.Hop{Interface: neighbour.InterfaceIndex(f.Named("mesh0").Index), Address: netip.MustParseAddr(strings.TrimPrefix(via, "via "))}
	}
	f.Desired = routes.Desired{
		Trees: []routes.Forwarding{
			{Parent: hop(backboneParent), Below: map[netip.Prefix]neighbour.Hop{prefix("10.64.3.0/24"): hop(backboneChild)}},
			{Parent: hop(forestParent), Below: map[netip.Prefix]neighbour.Hop{prefix("10.64.4.0/24"): hop(forestChild)}},
		},
		Shortcuts: map[netip.Prefix]neighbour.Hop{prefix("10.64.5.0/24"): hop(shortcut)},
	}
	if s.gateway && !s.failing && !s.backup || s.orphan {
		f.Desired.Trees[wire.Forest].Parent = neighbour.Hop{}
	}
	if s.nested {
		f.Desired.Trees[wire.Backbone].Below[prefix("10.64.1.128/25")] = hop(backboneChild)
	}
	if s.detoured {
		f.Desired.Detours = map[int]neighbour.Hop{1: hop(detour)}
	}
	return f
}

func TestTheKernelSendsEachPacketWhereThePolicySays(t *testing.T) { askTheKernel(t, situations) }

func askTheKernel(t *testing.T, situations map[string]situation) {
	ip := testenv.Program(t, "ip", "iproute2")
	for name, s := range situations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := router()
			r.GuardsUplink = s.guard
			if s.gateway {
				r.Uplinks, r.UplinkBackup = []string{"wan"}, s.backup
			}
			if s.spare != nil {
				r.Uplinks = append(r.Uplinks, "lte")
			}
			err := sandboxtest.Namespace(t).Do(func() error {
				kernel, err := s.install(ip, r)
				if err != nil {
					return err
				}
				defer kernel.Close()
				interfaces, err := kernel.Interfaces()
				if err != nil {
					return err
				}
				for query, want := range s.answers {
					printed, err := exec.Command(ip, strings.Fields("route get "+query)...).CombinedOutput()
					got := strings.Replace(string(printed), "via inet6", "via", 1)
					if err != nil && (strings.Contains(got, "Permission denied") || strings.Contains(got, "Invalid argument")) {
						got = refused
					}
					if !strings.Contains(got, want) {
						t.Errorf("%s: got %q; want %s", query, got, want)
					}
					if s.otherTable {
						continue
					}
					if modelled := s.model(r, interfaces, query); !strings.Contains(got, modelled) {
						t.Errorf("%s: got %q, but the simulation's model says %s", query, got, modelled)
					}
				}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

// model answers a query as `ip route get` would, in part.
func (s situation) model(r *settings.Settings, interfaces []driver.Interface, query string) string {
	words, f := strings.Fields(query), s.facts(r, interfaces)
	p := fibtest.Packet{To: netip.MustParseAddr(words[0]), In: host.Loopback}
	for pair := range slices.Chunk(words[1:], 2) {
		switch pair[0] {
		case "from":
			p.From = netip.MustParseAddr(pair[1])
		case "iif":
			p.In = pair[1]
		case "oif":
			p.Out = pair[1]
		}
	}
	switch decision := fibtest.New(f.Routing(), interfaces).Route(p); {
	case decision.Interface == 0:
		return refused
	case decision.Via.IsValid():
		return "via " + decision.Via.String()
	default:
		return "dev " + f.Indexed(neighbour.InterfaceIndex(decision.Interface)).Name
	}
}

func (s situation) install(ip string, r *settings.Settings) (*driver.Driver, error) {
	lines := []string{"link set lo up"}
	for _, name := range []string{"mesh0", "lan", "wan"} {
		lines = append(lines, "link add name "+name+"-end up type veth peer name "+name, "link set "+name+" up")
	}
	lines = append(lines, "address add 10.64.1.1/24 dev lan", "address add 2001:db8:64:1::1/64 dev lan nodad", "address add 192.168.1.2/24 dev wan")
	for _, family := range []string{"", "-6 "} {
		var script strings.Builder
		for _, line := range append(lines, s.setUp...) {
			if strings.HasPrefix(line, "-6 ") == (family != "") {
				script.WriteString(strings.TrimPrefix(line, family) + "\n")
			}
		}
		batch := exec.Command(ip, strings.Fields(family+"-batch -")...)
		batch.Stdin = strings.NewReader(script.String())
		if printed, err := batch.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w: %s", err, printed)
		}
	}
	kernel, err := driver.Open(r.Owns)
	if err != nil {
		return nil, err
	}
	// The kernel marks routes as lacking a link until it has noticed the carrier.
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		interfaces, err := kernel.Interfaces()
		pending := slices.ContainsFunc(interfaces, func(i driver.Interface) bool {
			return i.Name != host.Loopback && !i.VPN && (!i.Running || slices.ContainsFunc(i.Routes, func(r driver.HostRoute) bool { return r.Dead }))
		})
		if err == nil && !pending {
			// It may refuse a route from an address that it has only just been given. The agent tries again too.
			err = kernel.Apply(s.facts(r, interfaces).Routing())
		}
		if err == nil && !pending || time.Now().After(deadline) {
			return kernel, err
		}
	}
}

// A controller that was restored from a backup may give out a later key without a range that was added since.
func TestARangeMayBeWithdrawn(t *testing.T) {
	r := router()
	r.Ranges, r.Prefixes = r.Ranges[:1], []netip.Prefix{prefix("10.65.1.0/24")}
	state := Facts{View: host.Read(r, nil), Desired: routes.Desired{Detours: map[int]neighbour.Hop{1: {}}}}.State()
	if clients := state.Filters.Tracking.Clients; len(clients) > 0 {
		t.Errorf("the connections of %v are marked", clients)
	}
	if routes := state.Routing.Routes; len(routes) > 0 {
		t.Errorf("the range still has %v", routes)
	}
}
