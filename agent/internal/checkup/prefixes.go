package checkup

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// prefixes looks for one that draws the mesh's packets to a router which has nowhere to put them.
func (e *Exam) prefixes() {
	if e.Observe {
		return
	}
	for _, own := range e.Prefixes {
		device, address := e.widestAddressIn(own)
		wanted := own
		if !own.IsSingleIP() {
			wanted = netip.PrefixFrom(own.Addr().Next(), own.Bits())
		}
		switch {
		case e.IsAssigned(own): // the agent puts it there
		case address.IsValid() && !wire.Within(e.Prefixes, address.Masked()):
			// The controller names the routers that this hides.
			e.add(Hint, "prefix", fmt.Sprintf("give %s the address %s/%d", device, address.Addr(), own.Bits()),
				"%s on %s is wider than prefix %s, and hides other routers in that network", address, device, own)
		case address.IsValid() && (!address.IsSingleIP() || own.IsSingleIP()):
			e.pass("prefix", "%s is on %s", own, device)
		case e.routedOnward(own):
			e.pass("prefix", "%s is routed onward", own)
			if !e.OwnAddress(own.Addr().Is6()).IsValid() {
				e.add(Warn, "prefix", "put one on lo", "no interface has an address in %s, so the router cannot itself use the mesh", own)
			}
		case !address.IsValid():
			e.add(Fail, "prefix", fmt.Sprintf("give the LAN the address %s, or correct --prefix", wanted),
				"no interface has an address in %s, so no connected network covers that prefix", own)
		case device == "lo" || strings.HasPrefix(device, "dummy"):
			e.add(Hint, "prefix", fmt.Sprintf("if it has clients, put %s/%d on their interface", address.Addr(), own.Bits()),
				"no connected network covers prefix %s, so it leads only to the router itself", own)
		default:
			e.add(Fail, "prefix", fmt.Sprintf("give it %s/%d, in network.lan.ipaddr on OpenWrt", address.Addr(), own.Bits()),
				"no connected network covers prefix %s, as %s has only %s", own, device, address)
		}
	}
}

// widestAddressIn returns the router's address in the prefix that has the largest network.
func (e *Exam) widestAddressIn(prefix netip.Prefix) (device string, widest netip.Prefix) {
	for _, i := range e.All {
		for _, address := range i.Addresses {
			if prefix.Contains(address.Addr()) && (!widest.IsValid() || address.Bits() < widest.Bits()) {
				device, widest = i.Name, address
			}
		}
	}
	return device, widest
}

// routedOnward reports whether the owner has a route into the prefix, as to a router behind this one.
func (e *Exam) routedOnward(prefix netip.Prefix) bool {
	return slices.ContainsFunc(e.All, func(i driver.Interface) bool {
		return slices.ContainsFunc(i.Routes, func(r driver.HostRoute) bool {
			return r.InMain && !r.Dead && r.Origin != unix.RTPROT_KERNEL && wire.Within([]netip.Prefix{prefix}, r.Destination)
		})
	})
}
