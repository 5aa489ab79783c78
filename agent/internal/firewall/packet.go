package firewall

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Interface is zero where a packet has none. One that does not exist yet has only its name.
type Interface struct {
	Name  string
	Index int
}

// Packet is the first of a flow. Its addresses are any within From and To.
type Packet struct {
	In, Out  Interface
	From, To netip.Prefix
	Protocol uint8
	// Port is the destination's, or the type of an ICMPv6 message.
	Port uint16
	// Untracked means that connection tracking passes it over.
	Untracked bool
	// Asymmetric means that the route back to its source is by another interface.
	Asymmetric bool
}

const (
	stateNew, stateUntracked = 1 << 3, 1 << 6
	sourcePort               = 50000
)

// value is some bytes, of which only the bits in known are. The others are zero.
type value struct{ bits, known []byte }

func exactly(bits ...byte) value { return value{bits, bytes.Repeat([]byte{0xff}, len(bits))} }

func unknown(size int) value { return value{make([]byte, size), make([]byte, size)} }

func within(p netip.Prefix) value {
	return value{p.Masked().Addr().AsSlice(), net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func join(parts ...value) (whole value) {
	for _, part := range parts {
		whole.bits, whole.known = append(whole.bits, part.bits...), append(whole.known, part.known...)
	}
	return whole
}

// part is unknown where it lies beyond the end.
func (v value) part(offset, size uint32) value {
	found := unknown(int(min(size, registerBytes)))
	if offset < uint32(len(v.bits)) {
		copy(found.bits, v.bits[offset:])
		copy(found.known, v.known[offset:])
	}
	return found
}

// most is the greatest that it may be, as bits is the least.
func (v value) most() []byte {
	most := slices.Clone(v.bits)
	for i := range most {
		most[i] |= ^v.known[i]
	}
	return most
}

func (v value) certain() bool { return bytes.Equal(v.bits, v.most()) }

func (v value) equals(other []byte) truth {
	for i := range min(len(other), len(v.bits)) {
		if other[i]&v.known[i] != v.bits[i] {
			return no
		}
	}
	return agreed(true, v.certain())
}

func (v value) atLeast(other []byte) truth {
	return agreed(bytes.Compare(v.bits, other) >= 0, bytes.Compare(v.most(), other) >= 0)
}

func (v value) atMost(other []byte) truth {
	return agreed(bytes.Compare(v.bits, other) <= 0, bytes.Compare(v.most(), other) <= 0)
}

// truth is ordered so that min means "and", and max "or".
type truth int8

const (
	no truth = iota - 1
	maybe
	yes
)

func is(holds bool) truth { return agreed(holds, holds) }

func agreed(a, b bool) truth {
	switch {
	case a != b:
		return maybe
	case a:
		return yes
	}
	return no
}

func (t truth) invertedIf(invert bool) truth {
	if invert {
		return -t
	}
	return t
}

func (p Packet) family() uint8 {
	if p.From.Addr().Is4() {
		return unix.NFPROTO_IPV4
	}
	return unix.NFPROTO_IPV6
}

func (p Packet) header(base uint32) value {
	const syn, hopLimit = 2, 255
	port := exactly(byte(p.Port>>8), byte(p.Port))
	switch {
	case base == unix.NFT_PAYLOAD_NETWORK_HEADER && p.From.Addr().Is4():
		return join(exactly(0x45), unknown(5), exactly(0x40, 0), unknown(1), exactly(p.Protocol), unknown(2), within(p.From), within(p.To))
	case base == unix.NFT_PAYLOAD_NETWORK_HEADER && p.Protocol == unix.IPPROTO_ICMPV6:
		return join(unknown(6), exactly(p.Protocol, hopLimit), within(p.From), within(p.To))
	case base == unix.NFT_PAYLOAD_NETWORK_HEADER:
		return join(unknown(6), exactly(p.Protocol), unknown(1), within(p.From), within(p.To))
	case base != unix.NFT_PAYLOAD_TRANSPORT_HEADER:
		return value{}
	case p.Protocol == unix.IPPROTO_ICMPV6:
		return exactly(byte(p.Port), 0)
	case p.Protocol == unix.IPPROTO_TCP:
		return join(exactly(sourcePort>>8, sourcePort&0xff), port, unknown(9), exactly(syn))
	case p.From.Addr().IsLinkLocalUnicast(): // neighbours send from the port on which they listen
		return join(port, port)
	}
	return join(exactly(sourcePort>>8, sourcePort&0xff), port)
}

func (p Packet) meta(key uint32) value {
	link := p.In
	if key == unix.NFT_META_OIF || key == unix.NFT_META_OIFNAME {
		link = p.Out
	}
	switch key {
	case unix.NFT_META_IIF, unix.NFT_META_OIF:
		return exactly(nl.Uint32Attr(uint32(link.Index))...)
	case unix.NFT_META_IIFNAME, unix.NFT_META_OIFNAME:
		return exactly(append([]byte(link.Name), make([]byte, unix.IFNAMSIZ)...)[:unix.IFNAMSIZ]...)
	case unix.NFT_META_NFPROTO:
		return exactly(p.family())
	case unix.NFT_META_L4PROTO:
		return exactly(p.Protocol)
	case unix.NFT_META_PROTOCOL:
		if p.From.Addr().Is4() {
			return exactly(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP)...)
		}
		return exactly(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IPV6)...)
	}
	return unknown(unix.IFNAMSIZ)
}

func (p Packet) connection(key uint32) value {
	switch {
	case key == unix.NFT_CT_STATE && p.Untracked:
		return exactly(nl.Uint32Attr(stateUntracked)...)
	case key == unix.NFT_CT_STATE:
		return exactly(nl.Uint32Attr(stateNew)...)
	case key == unix.NFT_CT_STATUS:
		return exactly(0, 0, 0, 0)
	}
	return unknown(net.IPv6len)
}

// route is the result of a fib expression. Only that of a strict reverse-path filter is known.
func (p Packet) route(result, flags uint32) value {
	const strict = unix.NFTA_FIB_F_SADDR | unix.NFTA_FIB_F_IIF
	size := 4
	if result == unix.NFT_FIB_RESULT_OIFNAME {
		size = unix.IFNAMSIZ
	}
	switch {
	case flags&strict != strict || result == unix.NFT_FIB_RESULT_ADDRTYPE:
		return unknown(size)
	case p.Asymmetric:
		return exactly(make([]byte, size)...)
	case flags&unix.NFTA_FIB_F_PRESENT != 0:
		return exactly(1, 0, 0, 0)
	case result == unix.NFT_FIB_RESULT_OIFNAME:
		return p.meta(unix.NFT_META_IIFNAME)
	}
	return p.meta(unix.NFT_META_IIF)
}

// matches follows the extensions of iptables that its common front ends use. info is the extension's own struct.
func (p Packet) matches(name string, revision uint32, info []byte) truth {
	word := func(at int) uint16 { return binary.NativeEndian.Uint16(info[at:]) }
	switch {
	case name == "comment" || name == "limit":
		return yes
	case (name == "conntrack" && revision >= 2) && len(info) >= 152 && word(146)&0xfff == 1: // it tests only the state
		state := uint16(stateNew)
		if p.Untracked {
			state = 1 << 8
		}
		return is(word(150)&state != 0).invertedIf(word(148)&1 != 0)
	case (name == "udp" || name == "tcp") && len(info) >= 12 && word(0) == 0 && word(2) == 0xffff && numberIn(info[8:12]) == 0: // only the destination
		return is(word(4) <= p.Port && p.Port <= word(6))
	case name == "icmp6" && len(info) >= 4:
		return is(uint16(info[0]) == p.Port && info[1] == 0).invertedIf(info[3]&1 != 0)
	case name == "rpfilter" && len(info) > 0:
		const loose, invert = 1, 8
		return is(!p.Asymmetric || info[0]&loose != 0).invertedIf(info[0]&invert != 0)
	}
	return maybe
}

func numberIn(raw []byte) uint32 { return binary.NativeEndian.Uint32(raw) }
