package policy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

var LinkLocal = netip.MustParsePrefix("fe80::/64")

// Host is what the router's interfaces mean to the agent. It is never changed once made.
type Host struct {
	// Ranges are the mesh's at the time of the survey. A rotation may add to them.
	Ranges []netip.Prefix
	// Survey counts the views, from 1.
	Survey uint64
	All    []driver.Interface
	// Mesh holds the mesh interfaces that are ready.
	Mesh []neighbour.Interface
	// unaddressed holds those that have no link-local address but the one that the agent lends them.
	unaddressed []int
	Problems    []string

	// live holds the main table's routes that work, but for defaults.
	live []driver.HostRoute
	// refusesDefault4 means that the main table's best default route for IPv4 refuses packets.
	refusesDefault4 bool
}

func (r Router) ReadHost(interfaces []driver.Interface) Host {
	h := Host{All: interfaces}
	h.readRoutes()
	spare := r.spareLinkLocal()
	for _, name := range r.Interfaces {
		i := h.Named(name)
		own := firstAddress(i, func(a netip.Addr) bool { return LinkLocal.Contains(a) && a != spare })
		switch {
		case i.Index == 0:
			h.Problems = append(h.Problems, fmt.Sprintf("mesh interface %s does not exist", name))
			continue
		case !i.Running:
			h.Problems = append(h.Problems, fmt.Sprintf("mesh interface %s is down", name))
			continue
		case !own.IsValid() && !i.Tentative:
			// Its own was a duplicate, or the kernel made none.
			h.unaddressed = append(h.unaddressed, i.Index)
			own = firstAddress(i, func(a netip.Addr) bool { return a == spare })
		}
		if own.IsValid() {
			h.Mesh = append(h.Mesh, neighbour.Interface{Index: neighbour.InterfaceIndex(i.Index), Name: name, Address: own, MTU: i.MTU,
				Cost: r.InterfaceCosts[name], Neighbours: r.neighboursOn(name)})
		}
	}
	return h
}

func (r Router) neighboursOn(name string) (found []netip.Addr) {
	for _, address := range r.Neighbours {
		if address.Zone() == name {
			found = append(found, address.WithZone(""))
		}
	}
	return found
}

func (h *Host) readRoutes() {
	for _, i := range h.All {
		for _, route := range i.Routes {
			if route.InMain && !route.Dead && !route.Default() && !route.From.IsValid() {
				h.live = append(h.live, route)
			}
		}
	}
	route, device, _ := h.bestDefault(false)
	h.refusesDefault4 = route.Dead && device == loopback
}

// bestDefault finds the default route that the kernel would take from the main table.
func (h Host) bestDefault(ipv6 bool) (best driver.HostRoute, device string, found bool) {
	for _, i := range h.All {
		for _, route := range i.Routes {
			if !route.InMain || !route.Default() || route.Destination.Addr().Is6() != ipv6 {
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
func (h Host) Named(name string) driver.Interface {
	return h.find(func(i driver.Interface) bool { return i.Name == name })
}

func (h Host) Indexed(index neighbour.InterfaceIndex) driver.Interface {
	return h.find(func(i driver.Interface) bool { return i.Index == int(index) })
}

func (h Host) find(match func(driver.Interface) bool) driver.Interface {
	if n := slices.IndexFunc(h.All, match); n >= 0 {
		return h.All[n]
	}
	return driver.Interface{}
}

// Source is the address from which datagrams leave a mesh interface.
func (h Host) Source(index neighbour.InterfaceIndex) netip.Addr {
	for _, i := range h.Mesh {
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

func (r Router) spareLinkLocal() netip.Addr { return wire.NodeAddress(LinkLocal, r.ID) }

// Owns reports whether an address is one that an agent installs.
func (r Router) Owns(address netip.Addr) bool {
	return r.Network.Contains(address) || address == r.spareLinkLocal()
}

// Unannounced lists the connected networks that overlap the mesh's ranges
// without being this node's prefixes. They may win over routes of the mesh.
func (r Router) Unannounced(h Host) (networks []netip.Prefix) {
	for _, i := range h.All {
		for _, address := range i.Addresses {
			network := address.Masked()
			if slices.ContainsFunc(r.Ranges, network.Overlaps) && !wire.Within(r.Prefixes, network) &&
				!slices.Contains(networks, network) && len(networks) < wire.MaxPrefixes {
				networks = append(networks, network)
			}
		}
	}
	return networks
}
