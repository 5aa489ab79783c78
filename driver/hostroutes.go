package driver

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	loopbackIndex = 1
	// mostHostRoutes keeps a router with a full BGP table within its memory.
	// Connected networks and default routes are listed even beyond it.
	mostHostRoutes = 1 << 14
)

// HostRoute is a route of somebody else's: any in the main table, or a default route in another.
type HostRoute struct {
	Destination netip.Prefix
	// Via is zero if the destination is on the link.
	Via    netip.Addr
	Metric uint32
	// Origin is the kernel's number for who installed it, such as RTPROT_BABEL.
	Origin uint8
	InMain bool
	// Table is set for a route that is not in the main table.
	Table Table
	// From is set if it serves only some sources.
	From netip.Prefix
	// Dead means that it refuses or drops packets, or has lost its link.
	Dead bool
}

// In reports whether the route is in that table.
func (r HostRoute) In(table Table) bool {
	return r.InMain && table == MainTable || !r.InMain && table == r.Table
}

// Connected reports whether the route is to a network of the interface's own.
func (r HostRoute) Connected() bool {
	return !r.Via.IsValid() && !r.Dead
}

// Advertised reports whether a router on the link gave the route.
func (r HostRoute) Advertised() bool { return r.Origin == unix.RTPROT_RA }

// Learned reports whether a routing daemon gave the route.
func (r HostRoute) Learned() bool {
	return r.Origin > unix.RTPROT_STATIC && r.Origin != unix.RTPROT_RA && r.Origin != unix.RTPROT_DHCP
}

// Default reports whether the route leads to the Internet at large.
func (r HostRoute) Default() bool {
	return r.Destination.Bits() <= DefaultBits && !r.Destination.Addr().IsMulticast()
}

// hostRoutes lists routes by their interface's index. Those that lead nowhere belong to the loopback.
func (d *Driver) hostRoutes() (map[int][]HostRoute, error) {
	routes, count := map[int][]HostRoute{}, 0
	err := d.eachRoute(func(m routeMessage) {
		header := m.header()
		if header.Protocol == protocol || header.Table != unix.RT_TABLE_MAIN && header.Dst_len > DefaultBits {
			return
		}
		route := HostRoute{
			Destination: m.prefix(unix.RTA_DST, header.Dst_len), Metric: m.number(unix.RTA_PRIORITY), Origin: header.Protocol,
			InMain: header.Table == unix.RT_TABLE_MAIN,
		}
		if !route.InMain {
			route.Table = Table(m.number(unix.RTA_TABLE))
		}
		if header.Src_len > 0 {
			route.From = m.prefix(unix.RTA_SRC, header.Src_len)
		}
		add := func(index int, via netip.Addr, dead bool) {
			route.Via, route.Dead = via, dead
			if count++; count <= mostHostRoutes || route.Connected() || route.Default() {
				routes[index] = append(routes[index], route)
			}
		}
		const down = unix.RTNH_F_DEAD | unix.RTNH_F_LINKDOWN
		switch paths := m.attribute(unix.RTA_MULTIPATH); {
		case header.Type == unix.RTN_BLACKHOLE || header.Type == unix.RTN_UNREACHABLE || header.Type == unix.RTN_PROHIBIT:
			add(loopbackIndex, netip.Addr{}, true)
		case header.Type != unix.RTN_UNICAST:
		case paths == nil:
			add(int(m.number(unix.RTA_OIF)), gatewayOf(m, unix.SizeofRtMsg), header.Flags&down != 0)
		default:
			for len(paths) >= unix.SizeofRtNexthop { // each is a struct rtnexthop, and attributes
				size := min(max(int(binary.NativeEndian.Uint16(paths)), unix.SizeofRtNexthop), len(paths))
				add(int(numberOf(paths[4:8])), gatewayOf(paths[:size], unix.SizeofRtNexthop), paths[2]&down != 0)
				paths = paths[size:]
			}
		}
	})
	return routes, err
}
