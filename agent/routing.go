package agent

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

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

// kernelState translates what the protocol wants into what the kernel holds.
func (id identity) kernelState(desired mesh.Desired, h host) driver.State {
	state := driver.State{
		Sysctls:   id.sysctls(h),
		Addresses: []driver.Address{{Interface: h.named(loopback).Index, Prefix: netip.PrefixFrom(id.address, id.address.BitLen())}},
		Rules:     id.rules(h),
	}
	for _, index := range h.unaddressed {
		state.Addresses = append(state.Addresses, driver.Address{Interface: index, Prefix: netip.PrefixFrom(id.spareLinkLocal(), linkLocal.Bits())})
	}
	for tree, forwarding := range desired.Trees {
		state.Routes = id.appendRoutes(state.Routes, wire.Tree(tree), forwarding, h)
	}
	return state
}

// ranges are the destinations that the mesh routes.
func (id identity) ranges() []netip.Prefix {
	if id.token.Mode == wire.ModeBridge {
		return []netip.Prefix{id.network}
	}
	return append([]netip.Prefix{id.network}, id.token.Ranges...)
}

// serves reports whether users' packets of a family are routed.
func (id identity) serves(ipv6 bool) bool {
	return slices.ContainsFunc(id.ranges()[1:], func(r netip.Prefix) bool { return r.Addr().Is6() == ipv6 })
}

func (id identity) appendRoutes(routes []driver.Route, tree wire.Tree, f mesh.Forwarding, h host) []driver.Route {
	source4, source6 := id.ownAddress(h, false), id.ownAddress(h, true)
	hops := map[netip.Prefix]bool{}
	add := func(destination netip.Prefix, hop mesh.Hop) {
		if hops[destination] {
			return
		}
		hops[destination] = true
		route := driver.Route{Table: tables[tree], Destination: destination, Via: hop.Address, Interface: int(hop.Interface)}
		switch {
		case !hop.Address.IsValid():
		case destination.Addr().Is4():
			route.Source = source4
		case id.network.Contains(destination.Addr()):
			route.Source = id.address
		default:
			route.Source = source6
		}
		routes = append(routes, route)
	}

	// The way up comes first, as a repair waits on it.
	if tree == wire.Forest && f.Parent != (mesh.Hop{}) {
		for _, everything := range defaultRoutes {
			if id.serves(everything.Addr().Is6()) {
				add(everything, f.Parent)
			}
		}
	}
	if tree == wire.Forest && id.serves(false) {
		add(netip.PrefixFrom(dummyIPv4, dummyIPv4.BitLen()), mesh.Hop{}) // so that no ICMP error about an echo leaves the mesh
	}
	// Packets for the unused parts of its own prefixes must not go back to the parent.
	for _, own := range id.Prefixes {
		add(own, mesh.Hop{})
	}
	for _, r := range id.ranges() {
		if _, claimed := f.Below[r]; !claimed {
			add(r, f.Parent) // unreachable at a root, so that it cannot leak out of an uplink
		}
	}
	for destination, hop := range f.Below {
		add(destination, hop)
	}
	return routes
}

// ownAddress is an address that the rest of the mesh can answer, if the router has one.
func (id identity) ownAddress(h host, ipv6 bool) netip.Addr {
	for _, own := range id.Prefixes {
		for _, i := range h.all {
			if address := firstAddress(i, own.Contains); address.IsValid() && address.Is6() == ipv6 {
				return address
			}
		}
	}
	return netip.Addr{}
}

func (id identity) rules(h host) (rules []driver.Rule) {
	routed := id.token.Mode == wire.ModeRoute
	for _, ipv6 := range []bool{false, true} {
		if !ipv6 && !id.serves(false) {
			continue
		}
		add := func(rule driver.Rule) {
			rule.IPv6 = ipv6
			rules = append(rules, rule)
		}
		add(driver.Rule{Priority: ruleConnected, Table: driver.MainTable, NoDefault: true})
		if routed && id.Uplink != "" {
			add(driver.Rule{Priority: ruleToUplink, Out: id.Uplink, Table: driver.MainTable})
			for _, p := range h.named(id.Uplink).Addresses {
				if address := p.Addr(); address.Is6() == ipv6 && !address.IsLinkLocalUnicast() {
					add(driver.Rule{Priority: ruleFromUplink, From: netip.PrefixFrom(address, address.BitLen()), Table: driver.MainTable})
				}
			}
		}
		add(driver.Rule{Priority: ruleBackbone, In: loopback, Table: tables[wire.Backbone]})
		for _, r := range id.ranges() {
			if r.Addr().Is6() == ipv6 {
				add(driver.Rule{Priority: ruleBackbone, From: r, Table: tables[wire.Backbone]})
			}
		}
		if routed {
			add(driver.Rule{Priority: ruleForest, Table: tables[wire.Forest]})
		}
	}
	return rules
}

func (id identity) sysctls(h host) (sysctls []driver.Sysctl) {
	set := func(path, value string) { sysctls = append(sysctls, driver.Sysctl{Path: "net/" + path, Value: value}) }
	// Once it forwards, the kernel drops what it learned from router advertisements, unless told otherwise.
	for _, i := range h.all {
		if i.Name == id.Uplink || i.Name == id.Bridge || slices.ContainsFunc(i.Routers, netip.Addr.Is6) {
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv6/conf/" + i.Name + "/accept_ra", Value: "2", Replaces: "1"})
		}
	}
	set("ipv6/conf/all/forwarding", "1")
	for _, name := range id.Interfaces {
		set("ipv6/conf/"+name+"/disable_ipv6", "0")
		// One lost solicitation would otherwise silence a neighbour for a second.
		set("ipv6/neigh/"+name+"/retrans_time_ms", "100")
		set("ipv6/neigh/"+name+"/ucast_solicit", "16")
	}
	if !id.serves(false) {
		return sysctls
	}
	set("ipv4/ip_forward", "1")
	for _, name := range append([]string{"all"}, id.Interfaces...) {
		set("ipv4/conf/"+name+"/rp_filter", "0")      // the way back may be along the other tree
		set("ipv4/conf/"+name+"/send_redirects", "0") // two neighbours on a radio may not hear each other
	}
	return sysctls
}
