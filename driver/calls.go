package driver

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

var callsTable = nftTable{unix.NFPROTO_INET, "copse-calls"}

const (
	// nonQueueBuilding is the DSCP for sparse flows, which a radio sends from its video queue.
	nonQueueBuilding = 45
	// A flow is sparse while its packets are smaller than callSize, and no more than callRate a second.
	callSize, callRate, callBurst = 512, 110, 20
)

// ApplyCallsFirst puts the sparse UDP flows that leave by these interfaces with no DSCP ahead of other
// traffic, on every radio along their path. It lapses unless it is applied again every few seconds.
func (d *Driver) ApplyCallsFirst(interfaces []string) error {
	if len(interfaces) == 0 {
		return d.nft.clear(callsTable)
	}
	l := ruleList{nftTable: callsTable}
	l.all = append(l.all, l.hook("postrouting", "filter", unix.NF_INET_POST_ROUTING, priorityMangle-1), l.chain("small"), l.portsSet("flows", 5*time.Second))
	l.all = append(l.all, l.lease("crowded", interfaces)...)
	small := steps{loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 4, 2), compare(unix.NFT_CMP_LT, binary.BigEndian.AppendUint16(nil, callSize))}
	l.add("postrouting", carries(unix.IPPROTO_UDP), small, steps{loadMeta(unix.NFT_META_OIFNAME), inSet("crowded", true)}, goTo("small"))

	pass := steps{verdict(verdictAccept, "")}
	l.add("small", to(netip.MustParsePrefix("fe80::/10")), pass) // polls must wait among the bulk of the traffic
	l.add("small", carries(unix.IPPROTO_UDP), steps{loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2), equal(binary.BigEndian.AppendUint16(nil, OverlayPort))}, pass)
	l.add("small", carries(unix.IPPROTO_UDP), loadPorts(), steps{update("flows", beyond(callRate, callBurst))}, pass)
	l.addClass("small", nil, nonQueueBuilding)
	return d.nft.keep(callsTable, l.all)
}

// portsSet makes a set for the keys of loadPorts.
func (t nftTable) portsSet(name string, memory time.Duration) *nl.NetlinkRequest {
	const typePorts, portsSize = typePort<<typeBits | typePort, 8 // each is padded to a register
	return t.set(name, typePorts, portsSize, memory)
}

func loadPorts() steps {
	return steps{loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 0, 2), loadPayloadInto(unix.NFT_REG32_01, unix.NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2)}
}
