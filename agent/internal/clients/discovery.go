package clients

import (
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/internal/wire"
)

// Discovery is a message of ARP, or a neighbour solicitation or advertisement.
type Discovery struct {
	From MAC
	// Sender is the address that it claims, which a probe has none of, and Link the MAC that it gives for that, if any.
	Sender netip.Addr
	Link   MAC
	// Target is the address asked for. An answer has none.
	Target netip.Addr
	Stance wire.Stance
	// Quiet means that it was for one host alone.
	Quiet bool
}

const (
	routerSolicit             = 133
	ethernetHeader            = 14
	sourceLink, targetLink    = 1, 2
	routerFlag, solicitedFlag = 0x80, 0x40
	arpRequest, arpReply      = 1, 2
)

// ReadDiscovery reports false for any other frame, and for one that a host would not take. Its outer tag must have been taken off.
func ReadDiscovery(frame []byte) (d Discovery, ok bool) {
	if len(frame) < ethernetHeader+28 || frame[6]&1 != 0 {
		return d, false
	}
	d.From, d.Quiet = MAC(frame[6:]), frame[0]&1 == 0
	switch body := frame[ethernetHeader:]; be.Uint16(frame[12:]) {
	case typeARP:
		d.Link, d.Sender = MAC(body[8:]), unicast(body[14:18])
		if body[7] == arpRequest {
			d.Target = unicast(body[24:28])
		}
		return d, be.Uint32(body[2:]) == typeIPv4<<16|6<<8|4 && body[6] == 0 && (body[7] == arpRequest || body[7] == arpReply)
	case typeIPv6:
		if len(body) < 40+24 || body[6] != icmpv6 || body[7] != 255 || body[41] != 0 {
			return d, false
		}
		message := body[40:min(len(body), 40+max(24, int(be.Uint16(body[4:]))))]
		switch message[0] {
		case neighbourSolicit:
			d.Link, d.Sender, d.Target = linkOption(message[24:], sourceLink), unicast(body[8:24]), unicast(message[8:24])
			return d, true
		case neighbourAdvert:
			d.Link, d.Sender, d.Stance = linkOption(message[24:], targetLink), unicast(message[8:24]), wire.StanceHost
			if message[4]&routerFlag != 0 {
				d.Stance = wire.StanceRouter
			}
			return d, true
		}
	}
	return d, false
}

// unicast is the zero address for one that no host can hold.
func unicast(raw []byte) netip.Addr {
	if address, _ := netip.AddrFromSlice(raw); !address.Is4In6() && (address.IsGlobalUnicast() || address.IsLinkLocalUnicast()) {
		return address
	}
	return netip.Addr{}
}

func linkOption(options []byte, kind byte) MAC {
	for ; len(options) >= 8 && options[1] != 0; options = after(options, 8*int(options[1])) {
		if options[0] == kind {
			return MAC(options[2:])
		}
	}
	return MAC{}
}

// answer is what the holder would say. An advertisement overrides nothing, as befits a proxy (RFC 4861, 7.2.8).
func (d Discovery) answer(holder MAC, stance wire.Stance) []byte {
	if d.Target.Is4() {
		return arp(d.From, arpReply, holder, d.Target, d.Link, d.Sender)
	}
	message := neighbourMessage(neighbourAdvert, d.Target, targetLink, holder)
	if message[4] = solicitedFlag; stance == wire.StanceRouter {
		message[4] |= routerFlag
	}
	return appendICMPv6(header(d.From, holder, typeIPv6), d.Target, d.Sender, nil, message)
}

// request puts the question to one host, or with a zero MAC to all.
func (d Discovery) request(to MAC) []byte {
	if d.Target.Is4() {
		if to == (MAC{}) {
			to = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		}
		return arp(to, arpRequest, d.From, d.Sender, MAC{}, d.Target)
	}
	destination := d.Target.As16()
	if to == (MAC{}) {
		copy(destination[:], []byte{0xff, 2, 11: 1, 0xff})
		to = MAC{0x33, 0x33, 0xff, destination[13], destination[14], destination[15]}
	}
	return appendICMPv6(header(to, d.From, typeIPv6), d.Sender, netip.AddrFrom16(destination), nil, neighbourMessage(neighbourSolicit, d.Target, sourceLink, d.From))
}

// query asks who has an address, in a way that changes no host's idea of any other: as an ARP
// probe (RFC 5227), or as a solicitation from an address of the agent's own. A zero MAC asks every host.
func (s *Scene) query(to MAC, about place) []byte {
	question, tag := Discovery{From: s.MAC, Target: about.address}, Tag(0)
	if about.address.Is6() {
		question.Sender = s.LinkLocal
	}
	if about.vlan != 0 {
		tag = typeVLAN<<16 | Tag(about.vlan)
	}
	return tag.on(question.request(to))
}

func arp(to MAC, operation byte, from MAC, sender netip.Addr, targetMAC MAC, target netip.Addr) []byte {
	frame := header(to, from, typeARP, []byte{0, 1, 8, 0, 6, 4, 0, operation, 45: 0}...)
	copy(frame[ethernetHeader+8:], append(from[:], sender.AsSlice()...))
	copy(frame[ethernetHeader+18:], append(targetMAC[:], target.AsSlice()...))
	return frame
}

func neighbourMessage(kind byte, target netip.Addr, option byte, link MAC) []byte {
	return append(append(append([]byte{kind, 7: 0}, target.AsSlice()...), option, 1), link[:]...)
}

func header(to, from MAC, etherType uint16, more ...byte) []byte {
	frame := append(append(make([]byte, 0, 96), to[:]...), from[:]...)
	return append(be.AppendUint16(frame, etherType), more...)
}

// appendICMPv6 makes a packet for neighbour discovery, or with a hop-by-hop header one for multicast listeners.
func appendICMPv6(frame []byte, from, to netip.Addr, hopOptions, message []byte) []byte {
	next, hops := byte(icmpv6), byte(255)
	if hopOptions != nil {
		next, hops = hopByHop, 1
	}
	addresses := append(from.AsSlice(), to.AsSlice()...)
	be.PutUint16(message[2:], checksum.Of(append(append([]byte{0, byte(len(message)), 0, icmpv6}, addresses...), message...)))
	frame = append(frame, 0x60, 0, 0, 0, 0, byte(len(hopOptions)+len(message)), next, hops)
	return append(append(append(frame, addresses...), hopOptions...), message...)
}

// Tag is a frame's outer VLAN tag, with its EtherType. It is zero if there was none.
type Tag uint32

// VLAN is the tag's number.
func (t Tag) VLAN() uint16 { return uint16(t) & 0xfff }

// on returns a copy of the frame with the tag.
func (t Tag) on(frame []byte) []byte {
	tagged := append(make([]byte, 0, len(frame)+4), frame[:12]...)
	if t != 0 {
		tagged = be.AppendUint32(tagged, uint32(t))
	}
	return append(tagged, frame[12:]...)
}
