package driver

import (
	"encoding/binary"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Stations reads and mends a bridge's table of where each host is, and what its snooping takes for granted.
// Ports go by their indexes, and the bridge's own stands for the router. It is for one goroutine.
type Stations struct {
	socket requester
	bridge int
	traits BridgeTraits
	// ownRouting is the operator's setting for the bridge's own part in multicast, while that is changed.
	ownRouting []byte
}

// BridgeTraits are the settings of a bridge that bear on what it delivers.
type BridgeTraits struct {
	FiltersVLANs bool
	// Snoops means that it sends multicast only to listeners once it hears a querier, and Queried that it does hear one.
	Snoops, Queried bool
}

// These say when a port is taken to lead to a multicast router, beside [alwaysMulticastRouter].
const queriedMulticastRouter, briefMulticastRouter = 1, 3

// OpenStations follows no bridge yet.
func OpenStations() (*Stations, error) {
	socket, err := openRequester(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	return &Stations{socket: socket}, nil
}

// Close gives the bridge its setting back.
func (s *Stations) Close() {
	s.Follow(0)
	s.socket.close()
}

// Follow reads a bridge's settings. One that snoops is made to show the router all multicast, as held solicitations must reach the agent.
func (s *Stations) Follow(bridge int) BridgeTraits {
	route := func(setting ...byte) {
		s.link(unix.RTM_NEWLINK, s.bridge, nested(unix.IFLA_LINKINFO, text(unix.IFLA_INFO_KIND, "bridge"), nested(unix.IFLA_INFO_DATA, octets(unix.IFLA_BR_MCAST_ROUTER, setting...))))
	}
	if bridge != s.bridge && s.ownRouting != nil {
		route(s.ownRouting...)
		s.ownRouting = nil
	}
	s.bridge = bridge
	settings := attribute(s.link(unix.RTM_GETLINK, bridge), unix.SizeofIfInfomsg, unix.IFLA_LINKINFO, unix.IFLA_INFO_DATA)
	is := func(setting uint16, value byte) bool {
		return string(attribute(settings, 0, setting)) == string([]byte{value})
	}
	s.traits = BridgeTraits{is(unix.IFLA_BR_VLAN_FILTERING, 1), is(unix.IFLA_BR_MCAST_SNOOPING, 1), attribute(settings, 0, unix.IFLA_BR_MCAST_QUERIER_STATE) != nil}
	if s.traits.Snoops && !is(unix.IFLA_BR_MCAST_ROUTER, alwaysMulticastRouter) {
		s.ownRouting = attribute(settings, 0, unix.IFLA_BR_MCAST_ROUTER)
		route(alwaysMulticastRouter)
	}
	return s.traits
}

// Welcome sends a port all multicast until the querier has had time to ask its hosts. The kernel ends that by itself.
func (s *Stations) Welcome(port int) {
	setting := attribute(s.link(unix.RTM_GETLINK, port), unix.SizeofIfInfomsg, unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_DATA, unix.IFLA_BRPORT_MULTICAST_ROUTER)
	if s.traits.Snoops && len(setting) == 1 && (setting[0] == queriedMulticastRouter || setting[0] == briefMulticastRouter) {
		s.link(unix.RTM_NEWLINK, port, portSetting(octets(unix.IFLA_BRPORT_MULTICAST_ROUTER, briefMulticastRouter)))
	}
}

// link returns nil for an interface that has gone.
func (s *Stations) link(kind, index int, attributes ...*nl.RtAttr) (reply []byte) {
	if header := nl.NewIfInfomsg(unix.AF_UNSPEC); index != 0 {
		header.Index = int32(index)
		reply, _ = s.socket.do(newRequest(kind, 0, header, attributes))
	}
	return reply
}

// Each lists every host, and reports whether the kernel gave them all. Visit must call no other method.
func (s *Stations) Each(visit func(host [6]byte, port int)) bool {
	err := s.socket.each(func(entry []byte) {
		if host, port := s.read(entry); port != 0 {
			visit(host, port)
		}
	}, newRequest(unix.RTM_GETNEIGH, unix.NLM_F_DUMP, nl.NewIfInfomsg(unix.AF_BRIDGE), []*nl.RtAttr{number(unix.IFLA_MASTER, s.bridge)}))
	return err == nil
}

// read takes a struct ndmsg and its attributes. An entry that the operator has fixed counts as the router's own.
func (s *Stations) read(entry []byte) (host [6]byte, port int) {
	get := func(kind uint16) []byte { return attribute(entry, unix.SizeofNdMsg, kind) }
	if len(get(unix.NDA_LLADDR)) != macSize || int(numberOf(get(unix.NDA_MASTER))) != s.bridge || get(unix.NDA_VLAN) != nil && !s.traits.FiltersVLANs {
		return host, 0
	}
	if host = [6]byte(get(unix.NDA_LLADDR)); binary.NativeEndian.Uint16(entry[8:])&(unix.NUD_PERMANENT|unix.NUD_NOARP) != 0 {
		return host, s.bridge
	}
	return host, int(numberOf(entry[4:]))
}

// Port is one host's, or zero.
func (s *Stations) Port(host [6]byte) (port int) {
	_, port = s.read(s.entry(unix.RTM_GETNEIGH, 0, 0, host, number(unix.NDA_MASTER, s.bridge)))
	return port
}

// Point makes an entry that ages and moves as a learned one does.
func (s *Stations) Point(host [6]byte, port int) {
	s.entry(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, port, host)
}

// Forget deletes an entry, if it is on that port.
func (s *Stations) Forget(host [6]byte, port int) { s.entry(unix.RTM_DELNEIGH, 0, port, host) }

// Flush deletes all that were learned on a port.
func (s *Stations) Flush(port int) {
	s.link(unix.RTM_NEWLINK, port, portSetting(octets(unix.IFLA_BRPORT_FLUSH)))
}

// entry ignores refusals, which are for a port or an entry that has gone.
func (s *Stations) entry(kind, flags, port int, host [6]byte, more ...*nl.RtAttr) []byte {
	header := rawBody{unix.AF_BRIDGE, unix.SizeofNdMsg - 1: 0}
	if binary.NativeEndian.PutUint32(header[4:], uint32(port)); port != 0 {
		binary.NativeEndian.PutUint16(header[8:], unix.NUD_REACHABLE)
		header[10] = unix.NTF_MASTER
	}
	reply, _ := s.socket.do(newRequest(kind, flags, header, append(more, octets(unix.NDA_LLADDR, host[:]...))))
	return reply
}
