package host

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// mostExposed bounds the rules that guests' packets must pass.
const mostExposed = 64

// Private are the networks that are never part of the Internet, but may lie behind an uplink.
var Private = []netip.Prefix{
	netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("172.16.0.0/12"), netip.MustParsePrefix("192.168.0.0/16"), netip.MustParsePrefix("fc00::/7"),
}

// Exposed lists what is the router's own or lies behind it, but which another router would take for the
// Internet: its public addresses, their networks, and the networks that it reaches by no way to the Internet.
func (v *View) Exposed() (exposed []netip.Prefix) {
	add := func(p netip.Prefix) {
		if p.Addr().IsGlobalUnicast() && !wire.Within(Private, p) && !wire.Within(v.Ranges, p) && !wire.Within(exposed, p) && len(exposed) < mostExposed {
			exposed = append(exposed, p)
		}
	}
	for _, i := range v.All {
		for _, address := range i.Addresses {
			if address.Bits() <= driver.DefaultBits {
				address = netip.PrefixFrom(address.Addr(), address.Addr().BitLen())
			}
			add(address.Masked())
		}
	}
	for _, i := range v.All {
		outward := v.IsUplink(i.Name) || slices.Contains(v.Interfaces, i.Name) || slices.ContainsFunc(i.Routes, driver.HostRoute.Default)
		for _, route := range i.Routes {
			if route.InMain && !route.Default() && i.Name != Loopback && (!route.Via.IsValid() || route.Advertised() || !outward && !route.Learned()) {
				add(route.Destination)
			}
		}
	}
	return exposed
}
