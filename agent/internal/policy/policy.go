// Package policy is the routing policy: from what a router is, and where it
// stands in the trees, to what its kernel should hold. It is pure.
package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Router is what the policy needs of an agent's settings and identity.
type Router struct {
	ID   wire.NodeID
	Mode wire.Mode
	// Network holds the routers' own addresses, and Address is this one's.
	Network          netip.Prefix
	Address          netip.Addr
	Ranges, Prefixes []netip.Prefix
	Interfaces       []string
	Uplink, Bridge   string
	// MakesBridge means that the operator named no bridge, so the agent has its own.
	MakesBridge bool
}

// DummyIPv4 is nobody's address (RFC 7600). An echo from it takes the forest.
var DummyIPv4 = netip.MustParseAddr("192.0.0.8")

var tables = [wire.Trees]driver.Table{wire.Backbone: 7470, wire.Forest: 7471}

// The priorities of the rules, which choose the tree for a packet.
const (
	// The router's connected networks win.
	ruleConnected = 7470 + iota
	// A check of the uplink must not pass through the mesh.
	ruleToUplink
	// The backbone's table holds only the mesh's ranges, so other packets fall through.
	ruleBackbone
	// Replies leave by the way that their requests came.
	ruleFromUplink
	ruleForest
)

const loopback = "lo"

var defaultRoutes = [...]netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

// KernelState translates what the protocol wants into what the kernel holds.
func (r Router) KernelState(desired protocol.Desired, h Host) driver.State {
	state := driver.State{
		Sysctls:   r.sysctls(h),
		Addresses: []driver.Address{{Interface: h.Named(loopback).Index, Prefix: netip.PrefixFrom(r.Address, r.Address.BitLen())}},
		Rules:     r.rules(h),
	}
	for _, index := range h.unaddressed {
		state.Addresses = append(state.Addresses, driver.Address{Interface: index, Prefix: netip.PrefixFrom(r.spareLinkLocal(), LinkLocal.Bits())})
	}
	for tree, forwarding := range desired.Trees {
		state.Routes = r.appendRoutes(state.Routes, wire.Tree(tree), forwarding, h)
	}
	return state
}

// ranges are the destinations that the mesh routes.
func (r Router) ranges() []netip.Prefix {
	if r.Mode == wire.ModeBridge {
		return []netip.Prefix{r.Network}
	}
	return append([]netip.Prefix{r.Network}, r.Ranges...)
}

// Serves reports whether users' packets of a family are routed.
func (r Router) Serves(ipv6 bool) bool {
	return slices.ContainsFunc(r.ranges()[1:], func(span netip.Prefix) bool { return span.Addr().Is6() == ipv6 })
}

func (r Router) appendRoutes(routes []driver.Route, tree wire.Tree, f protocol.Forwarding, h Host) []driver.Route {
	source4, source6 := r.OwnAddress(h, false), r.OwnAddress(h, true)
	hops := map[netip.Prefix]bool{}
	add := func(destination netip.Prefix, hop protocol.Hop) {
		if hops[destination] {
			return
		}
		hops[destination] = true
		route := driver.Route{Table: tables[tree], Destination: destination, Via: hop.Address, Interface: int(hop.Interface)}
		switch {
		case !hop.Address.IsValid():
		case destination.Addr().Is4():
			route.Source = source4
		case r.Network.Contains(destination.Addr()):
			route.Source = r.Address
		default:
			route.Source = source6
		}
		routes = append(routes, route)
	}

	// The way up comes first, as a repair waits on it.
	if tree == wire.Forest && f.Parent != (protocol.Hop{}) {
		for _, everything := range defaultRoutes {
			if r.Serves(everything.Addr().Is6()) {
				add(everything, f.Parent)
			}
		}
	}
	if tree == wire.Forest && r.Serves(false) {
		add(netip.PrefixFrom(DummyIPv4, DummyIPv4.BitLen()), protocol.Hop{}) // so that no ICMP error about an echo leaves the mesh
	}
	// Packets for the unused parts of its own prefixes must not go back to the parent.
	for _, own := range r.Prefixes {
		add(own, protocol.Hop{})
	}
	for _, span := range r.ranges() {
		if _, claimed := f.Below[span]; !claimed {
			add(span, f.Parent) // unreachable at a root, so that it cannot leak out of an uplink
		}
	}
	for destination, hop := range f.Below {
		add(destination, hop)
	}
	return routes
}

// OwnAddress is an address that the rest of the mesh can answer, if the router has one.
func (r Router) OwnAddress(h Host, ipv6 bool) netip.Addr {
	for _, own := range r.Prefixes {
		for _, i := range h.All {
			if address := firstAddress(i, own.Contains); address.IsValid() && address.Is6() == ipv6 {
				return address
			}
		}
	}
	return netip.Addr{}
}

func (r Router) rules(h Host) (rules []driver.Rule) {
	routed := r.Mode == wire.ModeRoute
	for _, ipv6 := range []bool{false, true} {
		if !ipv6 && !r.Serves(false) {
			continue
		}
		add := func(rule driver.Rule) {
			rule.IPv6 = ipv6
			rules = append(rules, rule)
		}
		add(driver.Rule{Priority: ruleConnected, Table: driver.MainTable, NoDefault: true})
		if routed && r.Uplink != "" {
			add(driver.Rule{Priority: ruleToUplink, Out: r.Uplink, Table: driver.MainTable})
			for _, p := range h.Named(r.Uplink).Addresses {
				if address := p.Addr(); address.Is6() == ipv6 && !address.IsLinkLocalUnicast() {
					add(driver.Rule{Priority: ruleFromUplink, From: netip.PrefixFrom(address, address.BitLen()), Table: driver.MainTable})
				}
			}
		}
		add(driver.Rule{Priority: ruleBackbone, In: loopback, Table: tables[wire.Backbone]})
		for _, span := range r.ranges() {
			if span.Addr().Is6() == ipv6 {
				add(driver.Rule{Priority: ruleBackbone, From: span, Table: tables[wire.Backbone]})
			}
		}
		if routed {
			add(driver.Rule{Priority: ruleForest, Table: tables[wire.Forest]})
		}
	}
	return rules
}

func (r Router) sysctls(h Host) (sysctls []driver.Sysctl) {
	set := func(path, value string) { sysctls = append(sysctls, driver.Sysctl{Path: "net/" + path, Value: value}) }
	// Once it forwards, the kernel drops what it learned from router advertisements, unless told otherwise.
	for _, i := range h.All {
		if i.Name == r.Uplink || i.Name == r.Bridge || slices.ContainsFunc(i.Routers, netip.Addr.Is6) {
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv6/conf/" + i.Name + "/accept_ra", Value: "2", Replaces: "1"})
		}
	}
	set("ipv6/conf/all/forwarding", "1")
	for _, name := range r.Interfaces {
		set("ipv6/conf/"+name+"/disable_ipv6", "0")
		// One lost solicitation would otherwise silence a neighbour for a second.
		set("ipv6/neigh/"+name+"/retrans_time_ms", "100")
		set("ipv6/neigh/"+name+"/ucast_solicit", "16")
	}
	if !r.Serves(false) {
		return sysctls
	}
	set("ipv4/ip_forward", "1")
	for _, name := range append([]string{"all"}, r.Interfaces...) {
		set("ipv4/conf/"+name+"/rp_filter", "0")      // the way back may be along the other tree
		set("ipv4/conf/"+name+"/send_redirects", "0") // two neighbours on a radio may not hear each other
	}
	return sysctls
}
