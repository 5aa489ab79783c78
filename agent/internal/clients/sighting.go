package clients

import (
	"encoding/binary"
	"net/netip"
)

// MAC is a host's Ethernet address.
type MAC = [6]byte

// Act is what a frame does that concerns other hosts.
type Act uint8

const (
	// Claims is to say that an address is the sender's, by ARP or neighbour discovery.
	Claims Act = iota
	AnswersDHCP
	AnswersDHCPv6
	Advertises
	Redirects
	SpeaksVRRP
	// Hides is to put a packet where the guard's rules cannot read it.
	Hides
	// Forges is to use a gateway's MAC.
	Forges
)

// Sighting is one such frame.
type Sighting struct {
	// Port is the index of the interface by which it came. The bridge's own stands for the router itself, and [Elsewhere] for the rest of the segment.
	Port int
	VLAN uint16
	MAC  MAC
	Act  Act
	// Address is the one claimed, or the gateway that an answer or an advertisement names.
	Address netip.Addr
	// Quiet means that it was for one host alone, and Answer that it was ARP's reply or its like.
	Quiet, Answer bool
}

// Elsewhere is the port of a frame that has come through the bridge.
const Elsewhere = 0

const (
	typeIPv4, typeARP, typeVLAN, typeIPv6, typeQinQ = 0x0800, 0x0806, 0x8100, 0x86dd, 0x88a8

	hopByHop, icmp, udp, routing, fragment, icmpv6, options, vrrp = 0, 1, 17, 43, 44, 58, 60, 112

	routerAdvert, neighbourSolicit, neighbourAdvert, redirect = 134, 135, 136, 137

	dhcpOptionsAt, dhcpRouters, dhcpKind = 240, 3, 53
)

var be = binary.BigEndian

// Read reports false for a frame that does nothing of the kind. Its outer tag must have been taken off.
func Read(frame []byte) (s Sighting, ok bool) {
	if len(frame) < 14 || frame[6]&1 != 0 {
		return s, false
	}
	s.MAC, s.Quiet = MAC(frame[6:]), frame[0]&1 == 0
	switch body := frame[14:]; be.Uint16(frame[12:]) {
	case typeVLAN, typeQinQ:
		s.Act, ok = Hides, true
	case typeARP:
		if len(body) >= 28 && be.Uint32(body[2:]) == typeIPv4<<16|6<<8|4 {
			s.Answer = body[7] == arpReply
			ok = s.claim(body[14:18])
		}
	case typeIPv4:
		if len(body) >= 20 && be.Uint16(body[6:])&0x1fff == 0 {
			ok = s.readTransport(body[9], body[12:16], after(body, int(body[0]&15)*4))
		}
	case typeIPv6:
		ok = len(body) >= 40 && s.readIPv6(body)
	}
	return s, ok
}

func after(data []byte, size int) []byte { return data[min(size, len(data)):] }

func (s *Sighting) claim(address []byte) bool {
	s.Address = unicast(address)
	return s.Address.IsValid()
}

func (s *Sighting) readIPv6(packet []byte) bool {
	next, rest := packet[6], packet[40:]
	for next == hopByHop || next == routing || next == options || next == fragment {
		size := 8
		switch {
		case len(rest) < size:
			s.Act = Hides
			return true
		case next != fragment:
			size += 8 * int(rest[1])
		case be.Uint16(rest[2:])>>3 != 0:
			return false
		}
		next, rest = rest[0], after(rest, size)
	}
	return s.readTransport(next, packet[8:24], rest)
}

func (s *Sighting) readTransport(protocol byte, source, data []byte) bool {
	if len(data) < 8 {
		s.Act = Hides
		return protocol == udp || protocol == icmp || protocol == icmpv6
	}
	from, to, kind := be.Uint16(data), be.Uint16(data[2:]), data[0]
	switch {
	case protocol == udp && (from == 67 || to == 68):
		routers := dhcpOption(data[8:], dhcpRouters)
		s.Act, s.Address = AnswersDHCP, unicast(routers[:min(len(routers), 4)])
	case protocol == udp && (from == 547 || to == 546):
		s.Act = AnswersDHCPv6
	case protocol == icmp && kind == 9, protocol == icmpv6 && kind == routerAdvert:
		s.Act, s.Address = Advertises, unicast(source)
	case protocol == icmp && kind == 5, protocol == icmpv6 && kind == redirect:
		s.Act = Redirects
	case protocol == vrrp:
		s.Act = SpeaksVRRP
	case protocol == icmpv6 && kind == neighbourSolicit:
		return s.claim(source)
	case protocol == icmpv6 && kind == neighbourAdvert && len(data) >= 24:
		s.Answer = true
		return s.claim(data[8:24])
	default:
		return false
	}
	return true
}

// dhcpOption finds the value of an option (RFC 2132).
func dhcpOption(message []byte, kind byte) []byte {
	const pad, end = 0, 255
	for rest := after(message, dhcpOptionsAt); len(rest) >= 2 && rest[0] != end; {
		switch rest[0] {
		case pad:
			rest = rest[1:]
		case kind:
			return rest[2:min(len(rest), 2+int(rest[1]))]
		default:
			rest = after(rest, 2+int(rest[1]))
		}
	}
	return nil
}
