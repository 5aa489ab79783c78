package driver

import (
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

var overtakeTable = nftTable{unix.NFPROTO_INET, "copse-overtake"}

// ApplyOvertaking gives the packets that leave by these interfaces with no DSCP the class CS4, which
// a radio sends from its video queue. They then overtake those that wait in its best-effort queue.
// It lapses unless it is applied again every few seconds.
func (d *Driver) ApplyOvertaking(interfaces []string) error {
	if len(interfaces) == 0 {
		return d.nft.clear(overtakeTable)
	}
	l := ruleList{nftTable: overtakeTable}
	l.all = append(l.all, l.hook("postrouting", "filter", unix.NF_INET_POST_ROUTING, priorityMangle))
	l.all = append(l.all, l.lease("clogged", interfaces)...)
	const cs4 = 32
	l.addClass("postrouting", steps{loadMeta(unix.NFT_META_OIFNAME), inSet("clogged", true)}, cs4)
	return d.nft.keep(overtakeTable, l.all)
}

// addClass gives a DSCP to the packets of either family that match, and have none.
func (l *ruleList) addClass(chain string, match steps, dscp byte) {
	l.add(chain, match, setClass(unix.NFPROTO_IPV4, []byte{0x00, 0xfc}, []byte{0x00, dscp << 2}))
	l.add(chain, match, setClass(unix.NFPROTO_IPV6, []byte{0x0f, 0xc0}, []byte{dscp >> 2, dscp << 6}))
}

// setClass fills in a field of the first two bytes of the IP header, if it is zero.
func setClass(family byte, field, class []byte) steps {
	load := loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 0, 2)
	return steps{
		loadMeta(unix.NFT_META_NFPROTO), equal([]byte{family}), load, bitwise(field, []byte{0, 0}), equal([]byte{0, 0}),
		load, bitwise([]byte{^field[0], ^field[1]}, class),
		storeInHeader(family, 0, 2),
	}
}

// storeInHeader writes the value that was last loaded into the IP header.
func storeInHeader(family byte, offset, length int32) *nl.RtAttr {
	const checksumAt = 10
	settings := steps{
		bigEndian(unix.NFTA_PAYLOAD_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_PAYLOAD_BASE, unix.NFT_PAYLOAD_NETWORK_HEADER),
		bigEndian(unix.NFTA_PAYLOAD_OFFSET, offset), bigEndian(unix.NFTA_PAYLOAD_LEN, length),
	}
	if family == unix.NFPROTO_IPV4 {
		settings = append(settings, bigEndian(unix.NFTA_PAYLOAD_CSUM_TYPE, unix.NFT_PAYLOAD_CSUM_INET), bigEndian(unix.NFTA_PAYLOAD_CSUM_OFFSET, checksumAt))
	}
	return expression("payload", settings...)
}
