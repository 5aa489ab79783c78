package driver

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Table is a routing table's number.
type Table int

// MainTable holds the host's own routes.
const MainTable Table = unix.RT_TABLE_MAIN

// Route is one entry of a routing table.
type Route struct {
	Table       Table
	Destination netip.Prefix
	// Via is the next hop, on the interface with this index. It is IPv6 even for
	// an IPv4 destination. If it is zero, the destination is unreachable.
	Via       netip.Addr
	Interface int
	// Source, if set, is the address from which the host itself sends.
	Source netip.Addr
}

func (r Route) String() string {
	if !r.Via.IsValid() {
		return fmt.Sprintf("unreachable %s table %d", r.Destination, r.Table)
	}
	return fmt.Sprintf("route %s via %s table %d", r.Destination, r.Via, r.Table)
}

type routeKey struct {
	table       Table
	destination netip.Prefix
}

func (r Route) key() routeKey { return routeKey{r.Table, r.Destination} }

// ApplyRoutes is the part of [Driver.Apply] that sets the routes.
func (d *Driver) ApplyRoutes(routes []Route) error {
	stale, err := d.routes()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStale, err)
	}
	var adding, deleting faults
	for _, route := range routes {
		if stale[route.key()] != route {
			if err := d.handle.RouteReplace(route.encode()); err != nil {
				adding.note(err, "add", route)
				continue // and delete the old route, which could make a loop
			}
		}
		delete(stale, route.key())
	}
	for _, route := range stale {
		marked := &netlink.Route{Table: int(route.Table), Dst: networkOf(route.Destination), Protocol: protocol}
		deleting.note(ignoring(d.handle.RouteDel(marked), unix.ESRCH), "delete", route)
	}
	if err := deleting.err(); err != nil {
		return errors.Join(fmt.Errorf("%w: %w", ErrStale, err), adding.err())
	}
	return adding.err()
}

func (d *Driver) routes() (map[routeKey]Route, error) {
	return dump(func() (map[routeKey]Route, error) {
		found := map[routeKey]Route{}
		// Filtering on no table in particular lists them all.
		err := d.eachRoute(&netlink.Route{Protocol: protocol}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_PROTOCOL, func(route Route, _ *netlink.Route) {
			found[route.key()] = route
		})
		return found, err
	})
}

func (d *Driver) eachRoute(filter *netlink.Route, mask uint64, visit func(Route, *netlink.Route)) error {
	for _, family := range [...]int{unix.AF_INET, unix.AF_INET6} {
		err := d.handle.RouteListFilteredIter(family, filter, mask, func(raw netlink.Route) bool {
			visit(decodeRoute(&raw), &raw)
			return true
		})
		if err != nil {
			return fmt.Errorf("list routes: %w", err)
		}
	}
	return nil
}

func (r Route) encode() *netlink.Route {
	raw := &netlink.Route{Table: int(r.Table), Dst: networkOf(r.Destination), Protocol: protocol, LinkIndex: r.Interface, Src: r.Source.AsSlice()}
	switch {
	case !r.Via.IsValid():
		raw.Type = unix.RTN_UNREACHABLE
	case r.Via.Is6() && r.Destination.Addr().Is4():
		raw.Via = &netlink.Via{AddrFamily: unix.AF_INET6, Addr: r.Via.AsSlice()}
	default:
		raw.Gw = r.Via.AsSlice()
	}
	return raw
}

func decodeRoute(raw *netlink.Route) Route {
	route := Route{Table: Table(raw.Table), Destination: prefixOf(raw.Dst)}
	if raw.Type != unix.RTN_UNICAST {
		return route
	}
	route.Interface, route.Via, route.Source = raw.LinkIndex, addrOf(raw.Gw), addrOf(raw.Src)
	if via, ok := raw.Via.(*netlink.Via); ok {
		route.Via = addrOf(via.Addr)
	}
	return route
}
