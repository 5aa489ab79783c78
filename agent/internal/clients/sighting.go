package clients

import (
	"encoding/binary"
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/checksum"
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
			s.Answer = body[7] == 2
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
	s.Address, _ = netip.AddrFromSlice(address)
	return !s.Address.Is4In6() && (s.Address.IsGlobalUnicast() || s.Address.IsLinkLocalUnicast())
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
		if s.Act = AnswersDHCP; !s.claim(routers[:min(len(routers), 4)]) {
			s.Address = netip.Addr{}
		}
	case protocol == udp && (from == 547 || to == 546):
		s.Act = AnswersDHCPv6
	case protocol == icmp && kind == 9, protocol == icmpv6 && kind == routerAdvert:
		if s.Act = Advertises; !s.claim(source) {
			s.Address = netip.Addr{}
		}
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

// query asks who has an address, in a way that changes no host's idea of any other: as an ARP
// probe (RFC 5227), or as a solicitation from an address of the agent's own. A zero MAC asks every host.
func query(from MAC, linkLocal netip.Addr, to MAC, about place) []byte {
	target, everybody := about.address.AsSlice(), to == MAC{}
	var body []byte
	if about.address.Is4() {
		if everybody {
			to = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		}
		body = []byte{8, 6, 0, 1, 8, 0, 6, 4, 0, 1, 47: 0}
		copy(body[10:], from[:])
		copy(body[26:], target)
	} else {
		destination := target
		if everybody {
			destination = append([]byte{0xff, 2, 11: 1, 0xff}, target[13:]...)
			to = MAC{0x33, 0x33, 0xff, target[13], target[14], target[15]}
		}
		body = []byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 32, icmpv6, 255, 42: neighbourSolicit, 66: 1, 1, 73: 0}
		copy(body[10:], linkLocal.AsSlice())
		copy(body[26:], destination)
		copy(body[50:], target)
		copy(body[68:], from[:])
		be.PutUint16(body[44:], checksum.Of(append([]byte{0, 32, 0, icmpv6}, body[10:]...)))
	}
	frame := append(to[:], from[:]...)
	if about.vlan != 0 {
		frame = be.AppendUint32(frame, typeVLAN<<16|uint32(about.vlan))
	}
	return append(frame, body...)
}
