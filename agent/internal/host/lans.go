package host

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/driver"
)

// HasClients reports whether an interface is a LAN: one that has an address in the router's prefixes, and no other job.
func (v *View) HasClients(i driver.Interface) bool {
	return i.Name != Loopback && !v.IsUplink(i.Name) && !slices.Contains(v.Interfaces, i.Name) &&
		slices.ContainsFunc(i.Addresses, func(p netip.Prefix) bool {
			return slices.ContainsFunc(v.Prefixes, func(own netip.Prefix) bool { return own.Contains(p.Addr()) })
		})
}
