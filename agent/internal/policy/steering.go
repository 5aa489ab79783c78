package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const leastIPv6MTU = 1280

// Steering keeps connections with the gateways by which they began.
type Steering struct {
	// TCP and UDP are the marks of new connections.
	TCP, UDP driver.Mark
	// Lacking are the ranges that take no part, as the present gateway cannot carry them.
	Lacking wire.RangeSet
	Ways    []Way
	// Open means that this router's uplink works, so others' connections may stay with it.
	Open bool
}

// Way is that of the connections with one mark.
type Way struct {
	Mark    driver.Mark
	Gateway wire.NodeID
	// Taken means that they go to that gateway. Otherwise they follow the forest.
	Taken bool
}

// Equal reports whether nothing differs.
func (s Steering) Equal(o Steering) bool {
	return s.TCP == o.TCP && s.UDP == o.UDP && s.Lacking == o.Lacking && s.Open == o.Open && slices.Equal(s.Ways, o.Ways)
}

// NeedsNAT reports whether a gateway is taken to translate an address, so that no other gateway can take over its connections.
func NeedsNAT(address netip.Addr) bool { return address.Is4() || address.IsPrivate() }

// Steers reports whether the mesh has connections that need steering.
func (r Router) Steers() bool {
	return slices.ContainsFunc(r.ranges()[1:], func(span netip.Prefix) bool { return NeedsNAT(span.Addr()) })
}

func (w *tableWriter) steer() {
	overlay := w.Host.Named(driver.OverlayName)
	for _, way := range w.Steering.Ways {
		if way.Taken && way.Gateway != w.ID && overlay.Running {
			w.begin(firstSteeredTable + driver.Table(way.Mark))
			w.defaults(neighbour.Hop{Interface: neighbour.InterfaceIndex(overlay.Index), Address: driver.OverlayHop(wire.NodeAddress(w.Network, way.Gateway))})
		}
	}
}

// Tracking says how the kernel is to mark connections.
func (r Router) Tracking(s Steering) driver.Tracking {
	if !r.Steers() {
		return driver.Tracking{}
	}
	t := driver.Tracking{Own: r.Address, TCP: s.TCP, UDP: s.UDP, Uplink: r.Uplink, Open: s.Open}
	for _, own := range r.Prefixes {
		span := slices.IndexFunc(r.Ranges, own.Overlaps)
		if span >= 0 && NeedsNAT(own.Addr()) && !s.Lacking.Has(span) {
			t.Clients = append(t.Clients, own)
		}
	}
	for _, way := range s.Ways {
		t.Steered = append(t.Steered, way.Mark)
	}
	return t
}

// Overlay is what carries steered packets to their gateways.
func (r Router) Overlay(f Facts) driver.Overlay {
	if !r.Steers() {
		return driver.Overlay{}
	}
	o := driver.Overlay{Local: r.Address, MTU: 1500}
	for _, i := range f.Host.Mesh {
		o.MTU = max(min(o.MTU, i.MTU-driver.OverlayOverhead), leastIPv6MTU)
	}
	for _, way := range f.Steering.Ways {
		if peer := wire.NodeAddress(r.Network, way.Gateway); way.Gateway != r.ID && !slices.Contains(o.Peers, peer) {
			o.Peers = append(o.Peers, peer)
		}
	}
	return o
}

// Forwards is zero except at a gateway.
func (r Router) Forwards(h Host) driver.Forwards {
	if !r.IsGateway() {
		return driver.Forwards{}
	}
	return driver.Forwards{Uplink: r.Uplink, Interfaces: r.Interfaces, Address: r.OwnAddress(h, false)}
}
