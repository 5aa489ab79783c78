package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// tableWriter lists routes. Of two for one destination in a table, the first stands.
type tableWriter struct {
	Facts
	source4, source6 netip.Addr

	routes []driver.Route
	table  driver.Table
	taken  map[netip.Prefix]bool
}

// routes come in the order in which they are installed.
func (f Facts) routes() []driver.Route {
	w := tableWriter{Facts: f, source4: f.OwnAddress(false), source6: f.OwnAddress(true), taken: map[netip.Prefix]bool{}}
	room := 16 + len(f.Desired.Shortcuts)
	for _, t := range f.Desired.Trees {
		room += len(t.Below)
	}
	w.routes = make([]driver.Route, 0, room)
	w.steer() // before the forest leads to another gateway
	for span, hop := range f.Desired.Detours {
		if span < len(f.Ranges) { // else it has just been withdrawn
			w.begin(firstDetourTable + driver.Table(span))
			w.via(host.Everything(f.Ranges[span].Addr().Is6()), hop)
		}
	}
	if len(f.Desired.Trees) > int(wire.Forest) {
		w.forest(f.Desired.Trees[wire.Forest])
	}
	if len(f.Desired.Trees) > 0 {
		w.backbone(f.Desired.Trees[wire.Backbone])
	}
	if f.HoldsSharedAddress() {
		w.shared()
	}
	w.divert()
	if f.GuardsUplink && f.IsGateway() {
		w.guard()
	}
	if len(f.GuestLANs) > 0 {
		w.fenceGuests()
	}
	return w.routes
}

func (w *tableWriter) begin(table driver.Table) {
	w.table = table
	clear(w.taken)
}

func (w *tableWriter) add(route driver.Route) {
	if !w.taken[route.Destination] && (route.Destination.Addr().Is6() || w.Forwards(false)) {
		w.taken[route.Destination], route.Table = true, w.table
		w.routes = append(w.routes, route)
	}
}

func (w *tableWriter) otherwise(destination netip.Prefix, outcome driver.Outcome) {
	w.add(driver.Route{Destination: destination, Otherwise: outcome})
}

// via takes a zero hop for unreachable.
func (w *tableWriter) via(destination netip.Prefix, hop neighbour.Hop) {
	route := driver.Route{Destination: destination, Via: hop.Address, Interface: int(hop.Interface)}
	switch {
	case !hop.Address.IsValid():
	case destination.Addr().Is4():
		route.Source = w.source4
	case w.Network.Contains(destination.Addr()):
		route.Source = w.Address
	default:
		route.Source = w.source6
	}
	w.add(route)
}

func (w *tableWriter) defaults(hop neighbour.Hop) {
	for _, ipv6 := range [...]bool{false, true} {
		if w.Serves(ipv6) {
			w.via(host.Everything(ipv6), hop)
		}
	}
}

func (w *tableWriter) forest(f routes.Forwarding) {
	w.begin(forestTable)
	if f.Parent != (neighbour.Hop{}) {
		w.defaults(f.Parent)
	}
	w.otherwise(single(DummyIPv4), driver.Unreachable) // so that no ICMP error about an echo leaves the mesh
	for id, hop := range f.Children {
		// A firewall may drop an echo unless there is a route back to its source.
		w.via(single(EchoSource(wire.NodeAddress(w.Network, id))), hop)
	}
	w.specific(f.Below)
	for _, span := range w.Routed() {
		w.otherwise(span, driver.Throw) // what is not below goes by the backbone
	}
	if w.RefusesDefault4 {
		for _, route := range w.Live {
			w.otherwise(route.Destination, driver.Throw)
		}
	}
}

func (w *tableWriter) backbone(f routes.Forwarding) {
	w.begin(backboneTable)
	w.specific(w.Desired.Shortcuts, f.Below)
	for _, span := range w.Routed() {
		w.via(span, f.Parent) // unreachable at a root, so that it cannot leak out of an uplink
	}
}

// hostRoutes reports whether the main table has a route for one of the router's own prefixes.
func (f Facts) hostRoutes(own netip.Prefix) bool {
	return slices.ContainsFunc(f.Live, func(route driver.HostRoute) bool {
		return route.Destination == own || route.Connected() && wire.Within([]netip.Prefix{route.Destination}, own)
	})
}

// specific makes the longest live match win, whoever installed it, by handing the host's routes back to the main
// table. A tie goes to a connected network, and else to the mesh, whose routes are known to work.
func (w *tableWriter) specific(learned ...map[netip.Prefix]neighbour.Hop) {
	ranges := w.Routed()
	for _, own := range w.Prefixes {
		// Packets for the unused parts of its own prefixes must not go back to the parent.
		outcome := driver.Unreachable
		if w.hostRoutes(own) {
			outcome = driver.Throw
		}
		w.otherwise(own, outcome)
	}
	handBack := func(connected bool) {
		for _, route := range w.Live {
			if route.Connected() == connected && wire.Within(ranges, route.Destination) && !slices.Contains(ranges, route.Destination) {
				w.otherwise(route.Destination, driver.Throw)
			}
		}
	}
	handBack(true)
	for _, routes := range learned {
		for destination, hop := range routes {
			w.via(destination, hop)
		}
	}
	handBack(false)
}

// guard refuses what lies behind the uplink, but not the networks that the router reaches by other interfaces.
func (w *tableWriter) guard() {
	w.begin(guardTable)
	for _, i := range w.All {
		for _, route := range i.Routes {
			switch {
			case !route.InMain || route.Dead || route.Default() || route.Destination.Addr().IsLinkLocalUnicast():
			case !w.IsUplink(i.Name):
				w.otherwise(route.Destination, driver.Throw)
			case route.Connected() || route.Advertised():
				w.otherwise(route.Destination, driver.Prohibit)
			}
		}
	}
	for _, p := range host.Private {
		w.otherwise(p, driver.Prohibit)
	}
}
