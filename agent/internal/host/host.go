// Package host is what a router's interfaces and routes mean to its agent. It is pure.
package host

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Loopback is the name of that interface.
const Loopback = "lo"

// View is a survey of the router, read under one version of the settings. It is never changed once made.
type View struct {
	*settings.Settings
	// Segment and Slot are zero, unless this is the view from a further segment.
	Segment string
	Slot    driver.Slot

	All []driver.Interface
	// Mesh holds the mesh interfaces that are ready.
	Mesh []neighbour.Interface
	// Unaddressed holds those that have no link-local address but the one that the agent lends them.
	Unaddressed []int
	Problems    []string

	// Networks are those that the router knows to be on the clients' main segment, in bridge mode.
	Networks []netip.Prefix

	// Live holds the main table's routes that work, but for defaults.
	Live []driver.HostRoute
	// RefusesDefault4 means that the main table's best default route for IPv4 refuses packets.
	RefusesDefault4 bool
}

// Read makes a view.
func Read(s *settings.Settings, interfaces []driver.Interface) *View {
	v := &View{Settings: s, All: interfaces}
	v.readRoutes()
	v.readNetworks()
	spare := s.SpareLinkLocal()
	for _, name := range v.Interfaces {
		i := v.Named(name)
		own := firstAddress(i, func(a netip.Addr) bool { return settings.LinkLocal.Contains(a) && a != spare })
		switch {
		case i.Index == 0:
			v.Problems = append(v.Problems, fmt.Sprintf("mesh interface %s does not exist", name))
			continue
		case !i.Running:
			v.Problems = append(v.Problems, fmt.Sprintf("mesh interface %s is down", name))
			continue
		case !own.IsValid() && !i.Tentative:
			// Its own was a duplicate, or the kernel made none.
			v.Unaddressed = append(v.Unaddressed, i.Index)
			own = firstAddress(i, func(a netip.Addr) bool { return a == spare })
		}
		if own.IsValid() {
			v.Mesh = append(v.Mesh, neighbour.Interface{Index: neighbour.InterfaceIndex(i.Index), Name: name, Address: own, MTU: i.MTU,
				Cost: v.InterfaceCosts[name], Neighbours: v.neighboursOn(name)})
		}
	}
	return v
}

func (v *View) neighboursOn(name string) (found []netip.Addr) {
	for _, address := range v.Neighbours {
		if address.Zone() == name {
			found = append(found, address.WithZone(""))
		}
	}
	return found
}

func (v *View) readRoutes() {
	for _, i := range v.All {
		for _, route := range i.Routes {
			if route.InMain && !route.Dead && !route.Default() && !route.From.IsValid() {
				v.Live = append(v.Live, route)
			}
		}
	}
	route, device, _ := v.BestDefault(false)
	v.RefusesDefault4 = route.Dead && device == Loopback
}

// BestDefault finds the default route that the kernel would take from the main table.
func (v *View) BestDefault(ipv6 bool) (best driver.HostRoute, device string, found bool) {
	return v.bestDefaultIn(driver.MainTable, ipv6)
}

func (v *View) bestDefaultIn(table driver.Table, ipv6 bool) (best driver.HostRoute, device string, found bool) {
	for _, i := range v.All {
		for _, route := range i.Routes {
			if !route.In(table) || !route.Default() || route.Destination.Addr().Is6() != ipv6 {
				continue
			}
			order := cmp.Or(cmp.Compare(best.Destination.Bits(), route.Destination.Bits()), cmp.Compare(route.Metric, best.Metric))
			if !found || order < 0 || order == 0 && best.Dead {
				best, device, found = route, i.Name, true
			}
		}
	}
	return best, device, found
}

// Named returns the zero interface if there is none.
func (v *View) Named(name string) driver.Interface {
	return v.find(func(i driver.Interface) bool { return i.Name == name })
}

func (v *View) Indexed(index neighbour.InterfaceIndex) driver.Interface {
	return v.find(func(i driver.Interface) bool { return i.Index == int(index) })
}

func (v *View) find(match func(driver.Interface) bool) driver.Interface {
	if n := slices.IndexFunc(v.All, match); n >= 0 {
		return v.All[n]
	}
	return driver.Interface{}
}

// Source is the address from which datagrams leave a mesh interface.
func (v *View) Source(index neighbour.InterfaceIndex) netip.Addr {
	for _, i := range v.Mesh {
		if i.Index == index {
			return i.Address
		}
	}
	return netip.Addr{}
}

func firstAddress(i driver.Interface, match func(netip.Addr) bool) netip.Addr {
	for _, p := range i.Addresses {
		if match(p.Addr()) {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

// OwnAddress is an address that the rest of the mesh can answer, if the router has one.
func (v *View) OwnAddress(ipv6 bool) netip.Addr { return v.AddressIn(Everything(ipv6)) }

// AddressIn is such an address within a range.
func (v *View) AddressIn(span netip.Prefix) netip.Addr {
	if v.HoldsSharedAddress() {
		return firstAddress(v.Named(driver.SharedName), func(a netip.Addr) bool { return a.IsGlobalUnicast() && span.Contains(a) })
	}
	for _, own := range v.Prefixes {
		for _, i := range v.All {
			if address := firstAddress(i, own.Contains); span.Contains(address) {
				return address
			}
		}
	}
	return netip.Addr{}
}

// Everything holds all the addresses of a family.
func Everything(ipv6 bool) netip.Prefix {
	if ipv6 {
		return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

// Unannounced lists the connected networks that overlap the mesh's ranges
// without being this router's prefixes. They may win over routes of the mesh.
func (v *View) Unannounced() (networks []netip.Prefix) {
	for _, i := range v.All {
		for _, address := range i.Addresses {
			network := address.Masked()
			if slices.ContainsFunc(v.Ranges, network.Overlaps) && !wire.Within(v.Prefixes, network) &&
				!slices.Contains(networks, network) && len(networks) < wire.MaxPrefixes {
				networks = append(networks, network)
			}
		}
	}
	return networks
}

// BridgePorts lists the ports of the clients' bridge: the operator's, and the agent's own tunnels.
func (v *View) BridgePorts() (clients, tunnels []driver.Interface) {
	bridge := v.Named(v.Bridge).Index
	for _, i := range v.All {
		switch {
		case bridge == 0 || i.Master != bridge:
		case i.Tunnel:
			tunnels = append(tunnels, i)
		default:
			clients = append(clients, i)
		}
	}
	return clients, tunnels
}
