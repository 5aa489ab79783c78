package driver

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Sample is a packet to ask about. The host's own come in by no interface, and may have no source yet.
type Sample struct {
	From, To netip.Addr
	In       int
	// Mark is the whole of it.
	Mark uint32
}

// Fate is what the kernel would do with a [Sample]. It is zero if the packet would be refused.
type Fate struct {
	Table     Table
	Interface int
}

// Trace asks what `ip route get` asks. It sends nothing, and knows nothing of the firewall.
func (d *Driver) Trace(s Sample) (Fate, error) {
	header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: familyOf(s.To), Dst_len: uint8(s.To.BitLen()), Src_len: uint8(s.From.BitLen())}}
	if s.To.Is4() {
		header.Flags = unix.RTM_F_LOOKUP_TABLE // or it names the main table for any
	}
	attributes := []*nl.RtAttr{octets(unix.RTA_DST, s.To.AsSlice()...), number(unix.RTA_MARK, int(s.Mark))}
	if s.From.IsValid() {
		attributes = append(attributes, octets(unix.RTA_SRC, s.From.AsSlice()...))
	}
	if s.In != 0 {
		attributes = append(attributes, number(unix.RTA_IIF, s.In))
	}
	reply, err := d.lookups.do(newRequest(unix.RTM_GETROUTE, 0, header, attributes))
	if err != nil || len(reply) < unix.SizeofRtMsg {
		if ignoring(err, unix.ENETUNREACH, unix.EHOSTUNREACH, unix.EACCES, unix.EINVAL) != nil {
			return Fate{}, fmt.Errorf("look up a route to %s: %w", s.To, err)
		}
		return Fate{}, nil
	}
	m := routeMessage(reply)
	if kind := m.header().Type; kind != unix.RTN_UNICAST && kind != unix.RTN_LOCAL {
		return Fate{}, nil
	}
	return Fate{Table(m.number(unix.RTA_TABLE)), int(m.number(unix.RTA_OIF))}, nil
}

// Routes lists those that any driver has installed.
func (d *Driver) Routes() (all []Route, _ error) {
	routes, err := d.routes()
	for _, route := range routes {
		all = append(all, route)
	}
	return all, err
}
