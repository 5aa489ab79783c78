package host

import (
	"net/netip"
	"slices"
)

// Sources returns the router's addresses. Those are true that are on a line: an interface outside the mesh, with a default route.
func (v *View) Sources() map[netip.Addr]bool {
	sources := map[netip.Addr]bool{}
	for _, i := range v.All {
		line := len(i.Routers) > 0 && i.Name != Loopback && !v.IsClientsBridge(i.Name) && !slices.Contains(v.Interfaces, i.Name)
		for _, address := range i.Addresses {
			sources[address.Addr()] = line
		}
	}
	return sources
}
