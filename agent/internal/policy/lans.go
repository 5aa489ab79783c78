package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// addLANs puts the router's address on each network that it has been given, and takes away those of networks that it has lost.
func (f Facts) addLANs(state *driver.State) {
	set := func(family, name, key, value string) {
		state.Sysctls = append(state.Sysctls, driver.Sysctl{Path: "net/" + family + "/conf/" + name + "/" + key, Value: value})
	}
	for _, lan := range f.Held {
		index := f.Named(lan.Interface).Index
		if index == 0 {
			continue
		}
		networks := f.Serving(lan)
		for _, network := range networks {
			state.Addresses = append(state.Addresses, driver.Address{Interface: index, Prefix: wire.RouterAddress(network)})
		}
		if lan.Guest && f.GuestsShut {
			// With no address there, the router then takes no packet at all.
			set("ipv6", lan.Interface, "disable_ipv6", "1")
			set("ipv4", lan.Interface, "rp_filter", "1")
		} else if slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
			set("ipv6", lan.Interface, "disable_ipv6", "0")
		}
	}
	if f.Assignment.Revised == 0 {
		return // whatever is on them is the owner's
	}
	// Addresses bear no mark, and an earlier run may have lost its record. So on a LAN, any that looks like one of these is taken for one.
	for n, lan := range slices.Concat(f.Held, f.Assignment.LANs) {
		i := f.Named(lan.Interface)
		for _, p := range i.Addresses {
			address := driver.Address{Interface: i.Index, Prefix: p}
			ours := f.Assignment.Holds(p.Masked()) || n < len(f.Held) && p.Bits() == wire.NetworkBits(p.Addr()) && wire.Within(f.Ranges, p)
			typed := wire.Within(f.Typed, p) && !f.liesElsewhere(lan, p.Masked())
			if ours && !typed && p == wire.RouterAddress(p) && !slices.Contains(state.Addresses, address) {
				state.Lost = append(state.Lost, address)
			}
		}
	}
}

// liesElsewhere reports whether the router has a network on another interface than a LAN's.
func (f Facts) liesElsewhere(lan wire.LAN, network netip.Prefix) bool {
	return slices.ContainsFunc(f.All, func(i driver.Interface) bool {
		return i.Name != lan.Interface && slices.ContainsFunc(i.Addresses, network.Overlaps)
	})
}

// Fence keeps the router's own guests to the Internet, and all the mesh's from what only this router knows not to be that.
func Fence(v *host.View) (fence driver.Fence) {
	if len(v.GuestLANs)+len(v.Guests) == 0 {
		return fence
	}
	fence.Exposed, fence.Guests = v.Exposed(), v.Guests
	for _, lan := range v.Held {
		if lan.Guest {
			// Not just those in use: the fence must stand before they are.
			guests := driver.GuestLAN{Interface: lan.Interface}
			for _, n := range lan.Networks {
				guests.Addresses = append(guests.Addresses, wire.RouterAddress(n.Prefix))
			}
			fence.LANs = append(fence.LANs, guests)
		}
	}
	fence.Closed = closedToGuests(v)
	return fence
}

func closedToGuests(v *host.View) []netip.Prefix {
	return append(slices.DeleteFunc(v.Routed(), func(p netip.Prefix) bool { return wire.Within(host.Private, p) }), host.Private...)
}

// fenceGuests is a second fence, of routes, which stands while a firewall's reload has taken the first away.
func (w *tableWriter) fenceGuests() {
	w.begin(guestsTable)
	closed := closedToGuests(w.View)
	if w.GuestsShut {
		closed = []netip.Prefix{host.Everything(false), host.Everything(true)}
	}
	for _, p := range closed {
		w.otherwise(p, driver.Prohibit)
	}
}
