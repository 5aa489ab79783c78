package share

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

// Shaping is what the kernel should hold. Below has the prefixes in the router's subtree of the forest.
// While nothing is limited it is empty, so that packets pay nothing for it.
func (s *Sharer) Shaping(v *host.View, below map[netip.Prefix]neighbour.Hop) (shaping driver.Shaping) {
	if len(s.ceilings) == 0 && s.LineRates() == (wire.Traffic{}) {
		return shaping // this is asked at every repair, and a gateway's subtree may be large
	}
	if s.serving {
		inside, rates, shares := slices.Concat(meshward(v), lans(v)), s.LineRates(), s.shares(v, below)
		if v.Bridges() {
			// Hosts that no router has named, the gateway's own among them, have one share between them.
			shares = s.known.members(s.sharing.Members, v.Network)
			if len(v.Networks) > 0 {
				shares = append(shares, wire.Member{Weight: 1, Prefixes: v.Networks})
			}
		}
		shaping.Down = flow(rates.In, shares, func(id wire.NodeID) float64 { return s.ceilingOf(id).Down })
		shaping.Up = flow(rates.Out, shares, func(wire.NodeID) float64 { return 0 })
		shaping.Down.Leaving, shaping.Up.Arriving = inside, entrances(v, inside)
	} else if own := sources(v); len(own) > 0 {
		shaping.Up = flow(0, []wire.Member{{ID: s.self, Weight: 1, Prefixes: own}}, func(id wire.NodeID) float64 { return s.ceilingOf(id).Up })
		shaping.Up.Leaving = meshward(v)
		ports, _ := v.BridgePorts()
		for _, port := range ports {
			shaping.Up.Arriving = append(shaping.Up.Arriving, port.Index)
		}
	}
	for _, f := range []*driver.Flow{&shaping.Down, &shaping.Up} {
		if len(f.Shares) == 0 {
			*f = driver.Flow{}
		} else {
			shaping.Near = near(v, s.line.Index)
		}
	}
	return shaping
}

// sources hold the addresses of the router's own clients. In bridge mode it knows those by their ports.
func sources(v *host.View) []netip.Prefix {
	if v.Bridges() {
		return []netip.Prefix{host.Everything(false), host.Everything(true)}
	}
	return v.Prefixes
}

// CallsFirst names the interfaces on which calls should take a radio's faster queue. That is only while the air is full.
func (s *Sharer) CallsFirst(v *host.View) []string {
	if len(s.ceilings) == 0 {
		return nil
	}
	if v.Bridges() {
		return []string{v.Bridge, driver.SharedName}
	}
	return append(slices.Clone(v.Interfaces), driver.OverlayName)
}

func rate(mbit float64) driver.Rate { return driver.Rate(mbit * 1e6) }

func flow(total float64, members []wire.Member, ceiling func(wire.NodeID) float64) driver.Flow {
	f := driver.Flow{Total: rate(total)}
	for _, m := range members {
		if most := rate(ceiling(m.ID)); f.Total > 0 || most > 0 {
			f.Shares = append(f.Shares, driver.Share{Prefixes: m.Prefixes, Weight: m.Weight, Ceiling: most})
		}
	}
	return f
}

// shares are those of a gateway's line. Only the controller knows which prefixes are one router's, so any other has a share
// to itself. What is left of the ranges has one too, for the connections that routers have kept since they moved away.
func (s *Sharer) shares(v *host.View, below map[netip.Prefix]neighbour.Hop) (shares []wire.Member) {
	taken := map[netip.Prefix]bool{}
	add := func(m wire.Member) {
		m.Prefixes = slices.DeleteFunc(slices.Clone(m.Prefixes), func(p netip.Prefix) bool { return taken[p] || !wire.Within(v.Ranges, p) })
		for _, p := range m.Prefixes {
			taken[p] = true
		}
		if len(m.Prefixes) > 0 {
			shares = append(shares, m)
		}
	}
	for _, m := range s.sharing.Members {
		add(m)
	}
	add(wire.Member{Weight: 1, Prefixes: v.Prefixes})
	for _, p := range lean.SortedKeys(below, netip.Prefix.Compare) {
		if len(shares) < wire.MaxShared {
			add(wire.Member{Weight: 1, Prefixes: []netip.Prefix{p}})
		}
	}
	add(wire.Member{Weight: 1, Prefixes: v.Ranges})
	return shares
}

// meshward lists the interfaces by which packets go to other routers.
func meshward(v *host.View) (indexes []int) {
	for _, i := range v.All {
		if !v.Bridges() && slices.Contains(v.Interfaces, i.Name) || i.Name == v.Bridge || i.Name == driver.OverlayName {
			indexes = append(indexes, i.Index)
		}
	}
	return indexes
}

// entrances has a bridge's ports in its place. Under br_netfilter, a packet that is queued after the bridge would get no NAT.
func entrances(v *host.View, inside []int) (indexes []int) {
	for _, i := range v.All {
		if slices.Contains(inside, i.Index) && !i.Bridge || v.Indexed(neighbour.InterfaceIndex(i.Master)).Bridge && slices.Contains(inside, i.Master) {
			indexes = append(indexes, i.Index)
		}
	}
	return indexes
}

// lans lists those that lead to the router's own clients.
func lans(v *host.View) (indexes []int) {
	own := func(r driver.HostRoute) bool { return r.InMain && !r.Dead && wire.Within(v.Prefixes, r.Destination) }
	for _, i := range v.All {
		if i.Name != host.Loopback && !slices.Contains(v.Interfaces, i.Name) && slices.ContainsFunc(i.Routes, own) {
			indexes = append(indexes, i.Index)
		}
	}
	return indexes
}

// mostNear bounds the networks that each shaped packet is compared with.
const mostNear = 32

// near is where packets may go without taking the forest or the line.
func near(v *host.View, uplink int) []netip.Prefix {
	networks := append(slices.Concat(v.UserRanges(), v.Networks), v.Network)
	for _, i := range v.All {
		for _, address := range i.Addresses {
			if p := address.Masked(); i.Index != uplink && p.Addr().IsGlobalUnicast() && !wire.Within(networks, p) && len(networks) < mostNear {
				networks = append(networks, p)
			}
		}
	}
	return networks
}
