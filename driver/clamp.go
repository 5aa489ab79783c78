package driver

import (
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

var clampTable = nftTable{unix.NFPROTO_INET, "copse-clamp"}

// Clamp is an interface that carries no IP packet larger than MTU.
type Clamp struct {
	Interface string
	MTU       int
}

// ApplyClamps makes the TCP connections that start across these interfaces send segments that fit, both ways. A server
// whose firewall drops "packet too big" would otherwise never learn to. With no clamps there is no table for packets to pass.
func (d *Driver) ApplyClamps(clamps []Clamp) error {
	if len(clamps) == 0 {
		return d.nft.clear(clampTable)
	}
	l := ruleList{nftTable: clampTable}
	l.all = append(l.all, l.chain("opening"), l.hook("forward", "filter", unix.NF_INET_FORWARD, priorityMangle),
		l.hook("input", "filter", unix.NF_INET_LOCAL_IN, priorityMangle), l.hook("output", "filter", unix.NF_INET_LOCAL_OUT, priorityMangle))
	for _, hook := range []string{"forward", "input", "output"} {
		l.add(hook, opensTCP(true), goTo("opening"))
	}
	for _, c := range clamps {
		for _, family := range []struct {
			number  byte
			headers int
		}{{unix.NFPROTO_IPV4, 20 + 20}, {unix.NFPROTO_IPV6, tcpOverhead}} {
			lower := steps{
				loadMeta(unix.NFT_META_NFPROTO), equal([]byte{family.number}),
				loadValue(binary.BigEndian.AppendUint16(nil, uint16(c.MTU-family.headers))), storeSegmentSize(),
			}
			l.add("opening", comesBy(c.Interface), lower)
			l.add("opening", leavesBy(c.Interface), lower)
		}
	}
	return d.nft.keep(clampTable, l.all)
}

// storeSegmentSize sets a SYN's option to the value last loaded. The kernel only ever lowers it.
func storeSegmentSize() *nl.RtAttr {
	return expression("exthdr", bigEndian(unix.NFTA_EXTHDR_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_EXTHDR_OP, unix.NFT_EXTHDR_OP_TCPOPT),
		octets(unix.NFTA_EXTHDR_TYPE, tcpOptionSize), bigEndian(unix.NFTA_EXTHDR_OFFSET, 2), bigEndian(unix.NFTA_EXTHDR_LEN, 2))
}
