package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// This file is the gateways' shared address, in bridge mode.

// Referrals say where a gateway sends the connections that may be another's.
type Referrals struct {
	// Carries are the families that it takes itself.
	Carries  wire.Families
	Gateways []Gateway
}

// Gateway is another. Next are the families for which it is the next in the ring.
type Gateway struct {
	ID            wire.NodeID
	Carries, Next wire.Families
}

// Equal reports whether nothing differs.
func (r Referrals) Equal(o Referrals) bool {
	return r.Carries == o.Carries && slices.Equal(r.Gateways, o.Gateways)
}

// exit leads the shared MAC up the forest.
func (f Facts) exit(tunnels []driver.Tunnel) driver.Exit {
	exit := driver.Exit{Bridge: f.Bridge, MAC: f.SharedMAC()}
	if f.Desired.Serving && f.HoldsSharedAddress() {
		exit.Port = f.Bridge
	}
	for _, t := range tunnels {
		if t.Remote == f.Desired.Exit.Address && t.Interface == int(f.Desired.Exit.Interface) {
			exit.Port = t.Name
		}
	}
	return exit
}

func (f Facts) shareAddress(filters *Filters) {
	filters.Shared = driver.Shared{Bridge: f.Named(f.Bridge).Index, MAC: f.SharedMAC(), Addresses: f.SharedAddresses()}
	filters.Tracking = driver.Tracking{Own: f.Address, Uplink: f.Uplinks[0], OtherUplinks: f.Uplinks[1:], Open: f.Referrals.Carries != 0}
	filters.Overlay = f.overlay()
	for _, g := range f.Referrals.Gateways {
		filters.Overlay.Peers = append(filters.Overlay.Peers, wire.NodeAddress(f.Network, g.ID))
	}
	filters.Referral = driver.Referral{
		Network: f.Network, Bridge: f.Bridge, SharedMAC: f.SharedMAC(), Serving: f.Desired.Serving, IPv4: f.ring(wire.IPv4), IPv6: f.ring(wire.IPv6),
	}
	copy(filters.Referral.OwnMAC[:], f.Named(f.Bridge).MAC)
}

func (f Facts) ring(family wire.Families) driver.Ring {
	ring := driver.Ring{Member: f.Referrals.Carries&family != 0}
	for _, g := range f.Referrals.Gateways {
		if ring.Next = ring.Next || g.Next&family != 0; g.Carries&family == 0 {
			ring.Outsiders = append(ring.Outsiders, driver.OverlayMAC(wire.NodeAddress(f.Network, g.ID)))
		} else {
			ring.Others++
		}
	}
	return ring
}

// unlinked are the clients' networks in which the gateway's bridge has no address.
//
// A gateway must ask for a client's MAC from its own, or the answer would go to the client's present gateway.
// So these are routed by the bridge all the same, which asks from a link-local address.
func (f Facts) unlinked() []netip.Prefix {
	if !f.HoldsSharedAddress() || !f.Named(f.Bridge).Running {
		return nil
	}
	return slices.DeleteFunc(f.Carried(), func(network netip.Prefix) bool {
		return slices.ContainsFunc(f.Named(f.Bridge).Addresses, func(own netip.Prefix) bool { return own.Masked() == network })
	})
}

func (f Facts) lentAddresses() []driver.Address {
	if slices.ContainsFunc(f.unlinked(), func(p netip.Prefix) bool { return p.Addr().Is4() }) {
		return []driver.Address{{Interface: f.Named(f.Bridge).Index, Prefix: single(f.SpareLinkLocal4())}}
	}
	return nil
}

func (w *tableWriter) shared() {
	w.begin(forestTable)
	for _, network := range w.unlinked() {
		w.add(driver.Route{Destination: network, Interface: w.Named(w.Bridge).Index})
	}
	overlay := w.Named(driver.OverlayName)
	w.begin(firstSteeredTable + driver.Table(driver.MarkReferred))
	for _, g := range w.Referrals.Gateways {
		for _, ipv6 := range [...]bool{false, true} {
			if overlay.Running && g.Next&wire.FamilyOf(ipv6) != 0 {
				w.via(host.Everything(ipv6), neighbour.Hop{Interface: neighbour.InterfaceIndex(overlay.Index), Address: driver.OverlayHop(wire.NodeAddress(w.Network, g.ID))})
			}
		}
	}
}

// fromSharedAddress leaves clients' packets to the host's own routes, unless they are referred or forbidden.
func (w *ruleWriter) fromSharedAddress() {
	w.add(driver.Rule{Priority: ruleEnd})
	if w.ipv6 { // the overlay's own packets keep the mark of what they carry
		w.add(driver.Rule{Priority: ruleToMesh, In: host.Loopback, To: w.Network, Table: backboneTable})
	}
	for _, network := range w.unlinked() {
		if network.Addr().Is6() == w.ipv6 {
			w.add(driver.Rule{Priority: ruleToMesh, To: network, Table: forestTable})
		}
	}
	if w.GuardsUplink {
		w.leave(driver.Rule{Priority: ruleReplies, Mark: driver.MarkInbound})
		w.add(driver.Rule{Priority: ruleGuard, In: driver.SharedName, Table: guardTable})
		w.add(driver.Rule{Priority: ruleMeshGuard, In: driver.OverlayName, Table: guardTable})
	}
	w.add(driver.Rule{Priority: ruleCircling, Mark: driver.MarkReferred, Table: firstSteeredTable + driver.Table(driver.MarkReferred)})
	w.divert()
}

// sharedSysctls keep the bridge from speaking for the shared address with its own MAC.
func (f Facts) sharedSysctls() []driver.Sysctl {
	sysctls := append([]driver.Sysctl{
		{Path: "net/ipv4/conf/" + f.Bridge + "/arp_ignore", Value: "1", Replaces: "0"},
		{Path: "net/ipv4/conf/" + f.Bridge + "/arp_announce", Value: "2"},
	}, driver.SharedSysctls...)
	if f.Forwards(true) {
		sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv6/conf/" + f.Bridge + "/disable_ipv6", Value: "0"})
	}
	return sysctls
}
