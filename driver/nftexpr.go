package driver

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const verdictDrop, verdictAccept = 0, 1

// steps are expressions of an nftables rule that belong together.
type steps = []*nl.RtAttr

func bigEndian(kind int, value int32) *nl.RtAttr {
	return nl.NewRtAttr(kind, binary.BigEndian.AppendUint32(nil, uint32(value)))
}

func interfaceName(name string) []byte {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return padded
}

func verdict(code int32, chain string) *nl.RtAttr {
	value := nested(unix.NFTA_DATA_VERDICT, bigEndian(unix.NFTA_VERDICT_CODE, code))
	if chain != "" {
		value.AddChild(text(unix.NFTA_VERDICT_CHAIN, chain))
	}
	return expression("immediate", bigEndian(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT), nested(unix.NFTA_IMMEDIATE_DATA, value))
}

// equal matches if the value was the last loaded.
func equal(value []byte) *nl.RtAttr { return compare(unix.NFT_CMP_EQ, value) }

func unequal(value []byte) *nl.RtAttr { return compare(unix.NFT_CMP_NEQ, value) }

func compare(operation int32, value []byte) *nl.RtAttr {
	return expression("cmp", bigEndian(unix.NFTA_CMP_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_CMP_OP, operation),
		nested(unix.NFTA_CMP_DATA, octets(unix.NFTA_DATA_VALUE, value...)))
}

func maskByte(mask byte) *nl.RtAttr { return bitwise([]byte{mask}, []byte{0}) }

// bitwise keeps some bits of the value that was last loaded, and then flips some.
func bitwise(keep, flip []byte) *nl.RtAttr {
	return expression("bitwise", bigEndian(unix.NFTA_BITWISE_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_BITWISE_DREG, unix.NFT_REG_1),
		bigEndian(unix.NFTA_BITWISE_LEN, int32(len(keep))),
		nested(unix.NFTA_BITWISE_MASK, octets(unix.NFTA_DATA_VALUE, keep...)), nested(unix.NFTA_BITWISE_XOR, octets(unix.NFTA_DATA_VALUE, flip...)))
}

func loadValue(value []byte) *nl.RtAttr {
	return expression("immediate", bigEndian(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_1), nested(unix.NFTA_IMMEDIATE_DATA, octets(unix.NFTA_DATA_VALUE, value...)))
}

// beyond matches the frames that exceed a rate.
func beyond(perSecond uint64, burst int32) *nl.RtAttr {
	return expression("limit",
		octets(unix.NFTA_LIMIT_RATE, binary.BigEndian.AppendUint64(nil, perSecond)...),
		octets(unix.NFTA_LIMIT_UNIT, binary.BigEndian.AppendUint64(nil, 1)...),
		bigEndian(unix.NFTA_LIMIT_BURST, burst), bigEndian(unix.NFTA_LIMIT_FLAGS, unix.NFT_LIMIT_F_INV))
}

func loadMeta(key int32) *nl.RtAttr {
	return expression("meta", bigEndian(unix.NFTA_META_DREG, unix.NFT_REG_1), bigEndian(unix.NFTA_META_KEY, key))
}

func loadDestination(length int) *nl.RtAttr {
	return loadPayload(unix.NFT_PAYLOAD_LL_HEADER, 0, int32(length))
}

func loadPayload(header, offset, length int32) *nl.RtAttr {
	return loadPayloadInto(unix.NFT_REG_1, header, offset, length)
}

func loadPayloadInto(register, header, offset, length int32) *nl.RtAttr {
	return expression("payload", bigEndian(unix.NFTA_PAYLOAD_DREG, register),
		bigEndian(unix.NFTA_PAYLOAD_BASE, header), bigEndian(unix.NFTA_PAYLOAD_OFFSET, offset),
		bigEndian(unix.NFTA_PAYLOAD_LEN, length))
}

func expression(name string, settings ...*nl.RtAttr) *nl.RtAttr {
	return nested(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, name), nested(unix.NFTA_EXPR_DATA, settings...))
}

func comesBy(name string) steps {
	return steps{loadMeta(unix.NFT_META_IIFNAME), equal(interfaceName(name))}
}

func leavesBy(name string) steps {
	return steps{loadMeta(unix.NFT_META_OIFNAME), equal(interfaceName(name))}
}

func carries(transport byte) steps {
	return steps{loadMeta(unix.NFT_META_L4PROTO), equal([]byte{transport})}
}

func from(p netip.Prefix) steps { return addressIn(p, 0) }

func to(p netip.Prefix) steps { return addressIn(p, 1) }

// addressIn matches the first or the second address of the IP header.
func addressIn(p netip.Prefix, which int32) steps {
	family, offset, size := byte(unix.NFPROTO_IPV6), int32(8), int32(net.IPv6len)
	if p.Addr().Is4() {
		family, offset, size = unix.NFPROTO_IPV4, 12, net.IPv4len
	}
	return steps{
		loadMeta(unix.NFT_META_NFPROTO), equal([]byte{family}), loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, offset+which*size, size),
		bitwise(net.CIDRMask(p.Bits(), p.Addr().BitLen()), make([]byte, size)), equal(p.Masked().Addr().AsSlice()),
	}
}

// opensTCP matches a segment by whether it has the SYN flag.
func opensTCP(syn bool) steps {
	test := equal([]byte{0})
	if syn {
		test = equal([]byte{tcpSYN})
	}
	return slices.Concat(carries(unix.IPPROTO_TCP), steps{loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, tcpFlagsAt, 1), maskByte(tcpSYN), test})
}

// loadRouteOut loads the name of the interface by which the packet would leave.
func loadRouteOut(flags int32) *nl.RtAttr {
	return loadRoute(unix.NFT_FIB_RESULT_OIFNAME, unix.NFTA_FIB_F_DADDR|flags)
}

func loadRoute(result, flags int32) *nl.RtAttr {
	return expression("fib", bigEndian(unix.NFTA_FIB_DREG, unix.NFT_REG_1), bigEndian(unix.NFTA_FIB_RESULT, result), bigEndian(unix.NFTA_FIB_FLAGS, flags))
}

func loadConnection(key int32) *nl.RtAttr {
	return expression("ct", bigEndian(unix.NFTA_CT_DREG, unix.NFT_REG_1), bigEndian(unix.NFTA_CT_KEY, key))
}

func connectionHas(key int32, bits uint32) steps {
	return steps{loadConnection(key), bitwise(nl.Uint32Attr(bits), nl.Uint32Attr(0)), unequal(nl.Uint32Attr(0))}
}

func connectionMarked(m Mark) steps {
	return steps{loadConnection(unix.NFT_CT_MARK), bitwise(nl.Uint32Attr(markMask), nl.Uint32Attr(0)), equal(nl.Uint32Attr(m.bits()))}
}

func markPasses(test MarkTest) steps {
	if !test.Masked() {
		return steps{loadMeta(unix.NFT_META_MARK), equal(nl.Uint32Attr(test.Value))}
	}
	return steps{loadMeta(unix.NFT_META_MARK), bitwise(nl.Uint32Attr(test.Mask), nl.Uint32Attr(0)), equal(nl.Uint32Attr(test.Value & test.Mask))}
}

func markConnection(m Mark) steps {
	return steps{
		loadConnection(unix.NFT_CT_MARK), bitwise(nl.Uint32Attr(^markMask), nl.Uint32Attr(m.bits())),
		expression("ct", bigEndian(unix.NFTA_CT_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_CT_KEY, unix.NFT_CT_MARK)),
	}
}

func markPacket(m Mark) steps {
	return steps{
		loadMeta(unix.NFT_META_MARK), bitwise(nl.Uint32Attr(^markMask), nl.Uint32Attr(m.bits())),
		expression("meta", bigEndian(unix.NFTA_META_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_META_KEY, unix.NFT_META_MARK)),
	}
}

func setPacketType(kind byte) steps {
	return steps{loadValue([]byte{kind}), expression("meta", bigEndian(unix.NFTA_META_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_META_KEY, unix.NFT_META_PKTTYPE))}
}

// inSet matches by whether the key that was last loaded is in a set.
func inSet(set string, wanted bool) *nl.RtAttr {
	flags := int32(unix.NFT_LOOKUP_F_INV)
	if wanted {
		flags = 0
	}
	return expression("lookup", text(unix.NFTA_LOOKUP_SET, set), bigEndian(unix.NFTA_LOOKUP_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_LOOKUP_FLAGS, flags))
}
