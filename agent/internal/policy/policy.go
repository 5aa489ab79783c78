// Package policy is the routing policy: from what a router is, and where it
// stands in the trees, to what its kernel should hold. It is pure.
package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/routes"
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
	InterfaceCosts   map[string]float64
	// Neighbours have their interfaces as zones.
	Neighbours     []netip.Addr
	Uplink, Bridge string
	GuardsUplink   bool
	// MakesBridge means that the operator named no bridge, so the agent has its own.
	MakesBridge bool
}

// Facts are all that the kernel's state follows from.
type Facts struct {
	Host    Host
	Desired routes.Desired
	// Failing4 and Failing6 mean that the uplink fails its check in that family.
	Failing4, Failing6 bool
	Steering           Steering
}

// Overtaking names the interfaces on which users' packets should take another of the radio's queues.
func (f Facts) Overtaking() (names []string) {
	for _, index := range f.Desired.Clogged {
		names = append(names, f.Host.Indexed(index).Name)
	}
	return names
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
	firstDetourTable  driver.Table = 7480
	firstSteeredTable driver.Table = 7500
)

const loopback = "lo"

// KernelState is the policy.
func (r Router) KernelState(f Facts) driver.State {
	state := driver.State{
		Sysctls:   r.sysctls(f.Host),
		Addresses: []driver.Address{{Interface: f.Host.Named(loopback).Index, Prefix: single(r.Address)}},
		Routes:    r.routes(f),
		Rules:     r.rules(f, true),
	}
	if r.Serves(false) {
		state.Rules = append(state.Rules, r.rules(f, false)...)
	}
	for _, index := range f.Host.unaddressed {
		state.Addresses = append(state.Addresses, driver.Address{Interface: index, Prefix: netip.PrefixFrom(r.spareLinkLocal(), LinkLocal.Bits())})
	}
	return state
}

func single(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func everything(ipv6 bool) netip.Prefix {
	if ipv6 {
		return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

// ranges are the destinations that the mesh routes.
func (r Router) ranges() []netip.Prefix {
	if r.Mode == wire.ModeBridge {
		return []netip.Prefix{r.Network}
	}
	return append([]netip.Prefix{r.Network}, r.Ranges...)
}

// InMesh reports whether the mesh routes an address.
func (r Router) InMesh(address netip.Addr) bool {
	return r.Network.Contains(address) || wire.Within(r.Ranges, single(address))
}

// Serves reports whether users' packets of a family are routed.
func (r Router) Serves(ipv6 bool) bool {
	return slices.ContainsFunc(r.ranges()[1:], func(span netip.Prefix) bool { return span.Addr().Is6() == ipv6 })
}

// IsGateway reports whether the router is one while its uplink works.
func (r Router) IsGateway() bool { return r.Uplink != "" && r.Mode == wire.ModeRoute }

// OwnAddress is an address that the rest of the mesh can answer, if the router has one.
func (r Router) OwnAddress(h Host, ipv6 bool) netip.Addr { return r.AddressIn(h, everything(ipv6)) }

// AddressIn is such an address within a range.
func (r Router) AddressIn(h Host, span netip.Prefix) netip.Addr {
	for _, own := range r.Prefixes {
		for _, i := range h.All {
			if address := firstAddress(i, own.Contains); span.Contains(address) {
				return address
			}
		}
	}
	return netip.Addr{}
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
