// Package policy is the policy of both modes: from what a router is, and where it
// stands in the trees, to what its kernel should hold. It is pure.
package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Facts are all that the kernel's state follows from.
type Facts struct {
	*host.View
	Desired routes.Desired
	// Failing4 and Failing6 mean that every uplink fails its check in that family.
	Failing4, Failing6 bool
	Diversions         []Diversion
	// Steering is route mode's, and Verdict bridge mode's.
	Steering  Steering
	Verdict   guard.Verdict
	Referrals Referrals
	// Reserved are the addresses that no guarded port may claim.
	Reserved []driver.Reservation
	// Further are the facts as each further segment sees them.
	Further []Facts
}

// State is all that the kernel should hold. It is never changed once made.
type State struct {
	// Fence must stand before the rest gives guests anything. GuestsShut means that the rest does not.
	Fence      driver.Fence
	GuestsShut bool
	Routing    driver.State
	// Bridge is nil in route mode.
	Bridge  *driver.Bridge
	Exit    driver.Exit
	Filters Filters
}

// Filters are the nftables tables for IP, and the overlay whose port they guard. Packets flow without them.
type Filters struct {
	// Overtaking names the interfaces on which users' packets should take another of the radio's queues,
	// and Transit those between which TCP is not tracked.
	Overtaking, Transit []string
	Tracking            driver.Tracking
	Overlay             driver.Overlay
	Forwards            driver.Forwards
	// Shared and Referral are a gateway's, in bridge mode.
	Shared   driver.Shared
	Referral driver.Referral
	Clamps   []driver.Clamp
}

// DummyIPv4 is nobody's address (RFC 7600). An echo from it takes the forest.
var DummyIPv4 = netip.MustParseAddr("192.0.0.8")

// EchoSource is what DummyIPv4 is for IPv6: a router's address, in the subnet after the mesh's.
func EchoSource(address netip.Addr) netip.Addr {
	raw := address.As16()
	raw[7]++
	return netip.AddrFrom16(raw)
}

// The tables. Each detour adds its range's index to the first, and each steered mark itself.
const (
	backboneTable driver.Table = 7470 + iota
	forestTable
	guardTable
	guestsTable
	firstDetourTable  driver.Table = 7480
	firstSteeredTable driver.Table = 7500
)

// State is the policy.
func (f Facts) State() State {
	state := State{Fence: Fence(f.View), GuestsShut: f.GuestsShut, Routing: f.Routing()}
	for _, index := range f.Desired.Clogged {
		state.Filters.Overtaking = append(state.Filters.Overtaking, f.Indexed(index).Name)
	}
	if f.Mode == wire.ModeBridge {
		state.Bridge = f.bridge()
		if state.Exit = f.exit(state.Bridge.Tunnels); f.HoldsSharedAddress() {
			f.shareAddress(&state.Filters)
		}
		return state
	}
	state.Filters.Transit, state.Filters.Forwards = f.Interfaces, Forwards(f.View)
	state.Filters.Clamps = f.clamps()
	if f.Steers() {
		state.Filters.Tracking, state.Filters.Overlay = f.tracking(), f.overlay()
	}
	return state
}

// Routing is the part of the state that says where each IP packet goes.
func (f Facts) Routing() driver.State {
	state := driver.State{
		Sysctls:   f.sysctls(),
		Addresses: []driver.Address{{Interface: f.Named(host.Loopback).Index, Prefix: single(f.Address)}},
		Routes:    f.routes(),
		Rules:     f.rules(true),
	}
	if f.Forwards(false) {
		state.Rules = append(state.Rules, f.rules(false)...)
	}
	f.addLANs(&state)
	state.Addresses = append(state.Addresses, f.lentAddresses()...)
	for _, index := range f.Unaddressed {
		state.Addresses = append(state.Addresses, driver.Address{Interface: index, Prefix: netip.PrefixFrom(f.SpareLinkLocal(), settings.LinkLocal.Bits())})
	}
	return state
}

func single(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func (f Facts) sysctls() (sysctls []driver.Sysctl) {
	set := func(path, value string) { sysctls = append(sysctls, driver.Sysctl{Path: "net/" + path, Value: value}) }
	// Once it forwards, the kernel drops what it learned from router advertisements, unless told otherwise.
	for _, i := range f.All {
		if f.HoldsSharedAddress() && i.Name == f.Bridge {
			continue // a default route by the shared address would lead back here
		}
		if f.IsUplink(i.Name) || f.IsClientsBridge(i.Name) || slices.ContainsFunc(i.Routers, netip.Addr.Is6) {
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv6/conf/" + i.Name + "/accept_ra", Value: "2", Replaces: "1"})
		}
	}
	set("ipv6/conf/all/forwarding", "1")
	sysctls = append(sysctls, f.segmentSysctls()...)
	for _, name := range f.Interfaces {
		set("ipv6/conf/"+name+"/disable_ipv6", "0")
		// One lost solicitation would otherwise silence a neighbour for a second.
		set("ipv6/neigh/"+name+"/retrans_time_ms", "100")
		set("ipv6/neigh/"+name+"/ucast_solicit", "16")
	}
	// udev gives each new interface the system's settings, some time after the driver has given it these.
	forwarders := slices.Clone(f.Interfaces)
	for _, i := range f.All {
		switch {
		case i.Tunnel && i.Name == driver.OverlayName:
			set("ipv6/conf/"+i.Name+"/disable_ipv6", "0")
			set("ipv4/conf/"+i.Name+"/rp_filter", "0")
			forwarders = append(forwarders, i.Name)
		case i.Tunnel:
			set("ipv6/conf/"+i.Name+"/disable_ipv6", "1")
		case f.IsUplink(i.Name) || f.HasClients(i):
			forwarders = append(forwarders, i.Name)
		}
	}
	if f.HoldsSharedAddress() {
		sysctls, forwarders = append(sysctls, f.sharedSysctls()...), append(forwarders, driver.SharedName)
	}
	if !f.Forwards(false) {
		return sysctls
	}
	set("ipv4/ip_forward", "1")
	for _, name := range f.Uplinks {
		if len(f.Uplinks) > 1 && f.Named(name).Index != 0 { // a strict filter would drop the answers to a spare line's checks
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv4/conf/" + name + "/rp_filter", Value: "2", Replaces: "1"})
		}
	}
	for _, name := range forwarders {
		set("ipv4/conf/"+name+"/forwarding", "1")
	}
	for _, name := range append([]string{"all"}, f.Interfaces...) {
		set("ipv4/conf/"+name+"/rp_filter", "0")      // the path back may be along the other tree
		set("ipv4/conf/"+name+"/send_redirects", "0") // two neighbours on a radio may not hear each other
	}
	// Where there are rules, the kernel looks each packet's source up by all of them, only to see whether it is the
	// router's own. That doubles the cost of routing, so the filters make that check for the few packets that it is for.
	for _, i := range f.All {
		if slices.Contains(f.Interfaces, i.Name) || f.HasClients(i) {
			set("ipv4/conf/"+i.Name+"/accept_local", "1")
		}
	}
	return sysctls
}
