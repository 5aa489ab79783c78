package driver

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Table is a routing table's number.
type Table int

// The kernel's own tables.
const (
	// MainTable holds the host's own routes, and LocalTable its addresses.
	MainTable  Table = unix.RT_TABLE_MAIN
	LocalTable Table = unix.RT_TABLE_LOCAL
	// SpareTable is the one that `ip` calls "default". It is seldom used.
	SpareTable Table = unix.RT_TABLE_DEFAULT
)

// Route is one entry of a routing table.
type Route struct {
	Table       Table
	Destination netip.Prefix
	// Via is the next hop, on the interface with this index. It may be IPv6 even for
	// an IPv4 destination, or zero on a point-to-point link. With no interface either, Otherwise applies.
	Via       netip.Addr
	Interface int
	// Source, if set, is the address from which the host itself sends.
	Source    netip.Addr
	Otherwise Outcome
}

// Outcome is what a route with no next hop does.
type Outcome uint8

// The outcomes.
const (
	Unreachable Outcome = iota
	// Throw goes on to the next rule, as if the table had no route.
	Throw
	Prohibit
)

var (
	outcomeTypes = [...]uint8{unix.RTN_UNREACHABLE, unix.RTN_THROW, unix.RTN_PROHIBIT}
	outcomeNames = [...]string{"unreachable", "throw", "prohibit"}
)

func (r Route) String() string {
	if !r.Via.IsValid() && r.Interface == 0 {
		return fmt.Sprintf("%s %s table %d", outcomeNames[r.Otherwise], r.Destination, r.Table)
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
	aliases := map[neighbour]netip.Addr{}
	for _, route := range stale {
		if isAlias(route.Via) { // it may be an earlier run's
			d.aliases[neighbour{route.Interface, route.Via}] = struct{}{}
		}
	}
	for _, route := range routes {
		route.Via = d.nextHop(route, aliases)
		if stale[route.key()] != route {
			if _, err := d.links.do(route.request(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE)); err != nil {
				adding.note(err, "add", route)
				continue // and delete the old route, which could make a loop
			}
		}
		delete(stale, route.key())
	}
	for _, route := range stale {
		_, err := d.links.do(Route{Table: route.Table, Destination: route.Destination}.request(unix.RTM_DELROUTE, 0))
		deleting.note(ignoring(err, unix.ESRCH), "delete", route)
	}
	d.dropAliases(aliases)
	if err := deleting.err(); err != nil {
		return errors.Join(fmt.Errorf("%w: %w", ErrStale, err), adding.err())
	}
	return adding.err()
}

func (d *Driver) routes() (map[routeKey]Route, error) {
	return dump(func() (map[routeKey]Route, error) {
		found := map[routeKey]Route{}
		return found, d.eachRoute(func(m routeMessage) {
			if m.header().Protocol == protocol {
				route := m.route()
				found[route.key()] = route
			}
		})
	})
}

func (d *Driver) eachRoute(visit func(routeMessage)) error {
	if err := d.dumpFamilies(unix.RTM_GETROUTE, visit); err != nil {
		return fmt.Errorf("list routes: %w", err)
	}
	return nil
}

// dumpFamilies lists routes or rules, whose headers have the same shape.
func (d *Driver) dumpFamilies(kind int, visit func(routeMessage)) error {
	for _, family := range [...]uint8{unix.AF_INET, unix.AF_INET6} {
		err := d.list(kind, &nl.RtMsg{RtMsg: unix.RtMsg{Family: family}}, func(body []byte) {
			if m := routeMessage(body); m.header().Family == family && m.header().Flags&unix.RTM_F_CLONED == 0 {
				visit(m)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r Route) request(kind, flags int) *nl.NetlinkRequest {
	destination := r.Destination.Addr()
	header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: familyOf(destination), Dst_len: uint8(r.Destination.Bits()), Protocol: protocol}}
	attributes := []*nl.RtAttr{number(unix.RTA_TABLE, int(r.Table)), octets(unix.RTA_DST, destination.AsSlice()...)}
	switch {
	case kind == unix.RTM_DELROUTE:
		header.Scope = unix.RT_SCOPE_NOWHERE // any
	case !r.Via.IsValid() && r.Interface == 0:
		header.Type = outcomeTypes[r.Otherwise]
	case !r.Via.IsValid():
		header.Type, attributes = unix.RTN_UNICAST, append(attributes, number(unix.RTA_OIF, r.Interface))
	default:
		header.Type = unix.RTN_UNICAST
		via := octets(unix.RTA_GATEWAY, r.Via.AsSlice()...)
		if r.Via.Is4() {
			header.Flags = unix.RTNH_F_ONLINK
		} else if r.Via.Is6() && destination.Is4() {
			via = octets(unix.RTA_VIA, append(nl.Uint16Attr(unix.AF_INET6), r.Via.AsSlice()...)...)
		}
		attributes = append(attributes, via, number(unix.RTA_OIF, r.Interface))
		if r.Source.IsValid() {
			attributes = append(attributes, octets(unix.RTA_PREFSRC, r.Source.AsSlice()...))
		}
	}
	return newRequest(kind, flags, header, attributes)
}

func familyOf(address netip.Addr) uint8 {
	if address.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// routeMessage is a route or a rule as the kernel sends it.
type routeMessage []byte

func (m routeMessage) header() *nl.RtMsg { return nl.DeserializeRtMsg(m) }

func (m routeMessage) attribute(kind uint16) []byte { return attribute(m, unix.SizeofRtMsg, kind) }

func (m routeMessage) number(kind uint16) uint32 { return numberOf(m.attribute(kind)) }

func (m routeMessage) prefix(kind uint16, bits uint8) netip.Prefix {
	address, _ := netip.AddrFromSlice(m.attribute(kind)) // ::ffff:0:0/96 must stay IPv6
	switch {
	case address.IsValid():
	case m.header().Family == unix.AF_INET:
		address = netip.IPv4Unspecified()
	default:
		address = netip.IPv6Unspecified()
	}
	return netip.PrefixFrom(address, int(bits))
}

func (m routeMessage) route() Route {
	header := m.header()
	route := Route{Table: Table(m.number(unix.RTA_TABLE)), Destination: m.prefix(unix.RTA_DST, header.Dst_len)}
	if header.Type == unix.RTN_UNICAST {
		route.Interface, route.Via, route.Source = int(m.number(unix.RTA_OIF)), gatewayOf(m, unix.SizeofRtMsg), addrOf(m.attribute(unix.RTA_PREFSRC))
	}
	for outcome, kind := range outcomeTypes {
		if header.Type == kind {
			route.Otherwise = Outcome(outcome)
		}
	}
	return route
}

// gatewayOf reads the next hop of a route, or of one of its paths.
func gatewayOf(message []byte, headerSize int) netip.Addr {
	if via := attribute(message, headerSize, unix.RTA_VIA); len(via) > 2 {
		return addrOf(via[2:])
	}
	return addrOf(attribute(message, headerSize, unix.RTA_GATEWAY))
}
