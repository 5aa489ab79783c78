package policy

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const leastIPv6MTU = 1280

// Steering keeps connections with the gateways by which they began.
type Steering struct {
	// TCP and UDP are the marks of new connections.
	TCP, UDP driver.Mark
	// Lacking are the ranges that take no part, as the present gateway cannot carry them.
	Lacking  wire.RangeSet
	Bindings []Binding
	// Open means that this router's uplink works, so others' connections may stay with it.
	Open bool
	// Refused means that the kernel cannot mark or carry them, so all follow the forest.
	Refused bool
}

// Binding ties the connections with one mark to a gateway.
type Binding struct {
	Mark    driver.Mark
	Gateway wire.NodeID
	// Taken means that they go to that gateway. Otherwise they follow the forest.
	Taken bool
}

// Equal reports whether nothing differs.
func (s Steering) Equal(o Steering) bool {
	return s.TCP == o.TCP && s.UDP == o.UDP && s.Lacking == o.Lacking && s.Open == o.Open && slices.Equal(s.Bindings, o.Bindings)
}

// bindings are those that the kernel can follow.
func (f Facts) bindings() []Binding {
	if f.Steering.Refused {
		return nil
	}
	return f.Steering.Bindings
}

func (w *tableWriter) steer() {
	overlay := w.Named(driver.OverlayName)
	for _, b := range w.bindings() {
		if b.Taken && b.Gateway != w.ID && overlay.Running {
			w.begin(firstSteeredTable + driver.Table(b.Mark))
			w.defaults(neighbour.Hop{Interface: neighbour.InterfaceIndex(overlay.Index), Address: driver.OverlayHop(wire.NodeAddress(w.Network, b.Gateway))})
		}
	}
}

// tracking says how the kernel is to mark connections.
func (f Facts) tracking() driver.Tracking {
	s := f.Steering
	t := driver.Tracking{Own: f.Address, TCP: s.TCP, UDP: s.UDP, Open: s.Open, Spared: f.sparedMarks()}
	if f.IsGateway() {
		t.Uplink, t.OtherUplinks = f.Uplinks[0], f.Uplinks[1:]
	}
	for _, own := range f.Prefixes {
		span := slices.IndexFunc(f.Ranges, own.Overlaps)
		if span >= 0 && settings.NeedsNAT(own.Addr()) && !s.Lacking.Has(span) {
			t.Clients = append(t.Clients, own)
		}
	}
	for _, i := range f.All {
		for _, p := range i.Addresses {
			if p.Addr().Is4() && !p.Addr().IsLoopback() { // see accept_local
				t.Local = append(t.Local, p.Addr())
			}
		}
	}
	for _, b := range s.Bindings {
		t.Steered = append(t.Steered, b.Mark)
	}
	return t
}

// overlay is what carries steered packets to their gateways.
func (f Facts) overlay() driver.Overlay {
	o := driver.Overlay{Local: f.Address, MTU: 1500}
	for _, i := range f.Mesh {
		o.MTU = max(min(o.MTU, i.MTU-driver.OverlayOverhead), leastIPv6MTU)
	}
	for _, b := range f.Steering.Bindings {
		if peer := wire.NodeAddress(f.Network, b.Gateway); b.Gateway != f.ID && !slices.Contains(o.Peers, peer) {
			o.Peers = append(o.Peers, peer)
		}
	}
	return o
}

// Forwards is zero except at a gateway.
func Forwards(v *host.View) driver.Forwards {
	if !v.IsGateway() {
		return driver.Forwards{}
	}
	return driver.Forwards{Uplink: v.Uplinks[0], OtherUplinks: v.Uplinks[1:], Interfaces: v.Interfaces, Address: v.OwnAddress(false)}
}
