package driver

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The tables are apart so that a kernel which cannot have one may have the others.
var (
	trackingTable = nftTable{unix.NFPROTO_INET, "copse"}
	transitTable  = nftTable{unix.NFPROTO_INET, "copse-transit"}
	forwardsTable = nftTable{unix.NFPROTO_INET, "copse-forwards"}
)

// The marks with a fixed meaning. Those up to LastGatewayMark are the caller's.
const (
	// MarkInbound is on connections that came in by the uplink.
	MarkInbound = LastMark - iota
	// MarkTreeProbe is on a packet only while the kernel is asked whether its destination is in this gateway's tree.
	MarkTreeProbe
	LastGatewayMark
)

const (
	// The priorities of nftables' standard chains.
	priorityRaw, priorityMangle, prioritySourceNAT = -300, -150, 100

	// priorityMarks comes after the chains in which other programs mark packets, which may take any mark for their own.
	priorityMarks = priorityMangle + 10

	stateNew = 1 << 3
	// A TCP connection that turns up in mid-stream is kept waiting for strayWait, as its router may be
	// about to send it back to its gateway. Passed on from another address, it would be reset.
	strayWait, strayMemory = 3 * time.Second, 2 * time.Minute
)

// Tracking says how connections are marked, so that rules can keep them with a gateway. The zero value marks none.
type Tracking struct {
	// Own is the router's address on the overlay.
	Own netip.Addr
	// New connections of the Clients get the marks TCP and UDP, unless those are zero.
	Clients  []netip.Prefix
	TCP, UDP Mark
	// Steered are the marks that the Clients' packets take from their connections.
	Steered []Mark
	// Uplink names a gateway's, and OtherUplinks any more. Open means that it takes packets from the overlay.
	Uplink       string
	OtherUplinks []string
	Open         bool
	// Local are addresses of the router's own. A packet for it that comes from one of them by another interface than the loopback is dropped.
	Local []netip.Addr
	// Spared are other programs' tests. A packet that passes one is not marked, nor is any of the router's own that has a mark.
	Spared []MarkTest
}

// ApplyTracking needs conntrack, and nftables' inet family.
func (d *Driver) ApplyTracking(t Tracking) error {
	if d.hasFIB == nil && len(t.Local) > 0 {
		d.hasFIB = new(d.CanTransit([]string{"lo"}))
	}
	return d.nft.keep(trackingTable, t.requests(d.hasFIB != nil && *d.hasFIB))
}

// CanTrack asks as [Driver.BridgeSupport] does.
func (d *Driver) CanTrack() bool {
	t := Tracking{Own: netip.IPv6Loopback(), Clients: []netip.Prefix{aliasRange}, TCP: 1, UDP: 1, Uplink: "copse-check"}
	return d.nft.accepts(trackingTable, t.requests(false))
}

// ruleList gathers a table's contents.
type ruleList struct {
	nftTable
	all []*nl.NetlinkRequest
}

func (l *ruleList) add(chain string, parts ...steps) {
	l.all = append(l.all, l.rule(chain, slices.Concat(parts...)...))
}

var dropIt = steps{verdict(verdictDrop, "")}

func jump(chain string) steps { return steps{verdict(unix.NFT_JUMP, chain)} }

func goTo(chain string) steps { return steps{verdict(unix.NFT_GOTO, chain)} }

func (t Tracking) requests(hasFIB bool) []*nl.NetlinkRequest {
	if !t.Own.IsValid() {
		return nil
	}
	l := ruleList{nftTable: trackingTable}
	l.all = append(l.all,
		l.hook("prerouting", "filter", unix.NF_INET_PRE_ROUTING, priorityMarks),
		l.hook("output", "route", unix.NF_INET_LOCAL_OUT, priorityMarks),
		l.hook("input", "filter", unix.NF_INET_LOCAL_IN, priorityMangle),
		l.chain("begin"), l.chain("client"), l.chain("overlay"))
	accept := steps{verdict(verdictAccept, "")}
	l.add("output", steps{loadMeta(unix.NFT_META_MARK), unequal(nl.Uint32Attr(0))}, accept)
	for _, test := range t.Spared {
		l.add("prerouting", markPasses(test), accept)
	}
	isNew := connectionHas(unix.NFT_CT_STATE, stateNew)
	uplinks := append([]string{t.Uplink}, t.OtherUplinks...)
	if t.Uplink != "" {
		for _, name := range uplinks {
			l.add("prerouting", isNew, comesBy(name), markConnection(MarkInbound))
		}
		l.add("prerouting", connectionMarked(MarkInbound), markPacket(MarkInbound))
		holdStrays(&l, uplinks)
	}
	// Every packet passes these rules, so each begins with the test that most fail.
	for _, p := range t.Clients {
		l.add("prerouting", from(p), goTo("client"))
		l.add("output", from(p), goTo("client"))
	}
	for _, p := range t.Clients {
		l.add("prerouting", isNew, to(p), connectionMarked(0), jump("begin"))
	}
	if t.TCP != 0 {
		l.add("begin", carries(unix.IPPROTO_TCP), markConnection(t.TCP), markPacket(t.TCP))
		l.add("begin", carries(unix.IPPROTO_UDP), markConnection(t.UDP), markPacket(t.UDP))
	}
	for _, m := range t.Steered {
		l.add("client", connectionMarked(m), markPacket(m), accept)
	}
	l.add("client", isNew, connectionMarked(0), goTo("begin"))

	var stillOwn steps // in a saved copy of the table, the address may since have gone to another host
	if hasFIB {
		stillOwn = steps{loadRoute(unix.NFT_FIB_RESULT_ADDRTYPE, unix.NFTA_FIB_F_SADDR), equal(nl.Uint32Attr(unix.RTN_LOCAL))}
	}
	for _, own := range t.Local {
		l.add("input", from(netip.PrefixFrom(own, own.BitLen())), steps{
			loadMeta(unix.NFT_META_IIF), unequal(nl.Uint32Attr(loopbackIndex)), loadMeta(unix.NFT_META_PKTTYPE), equal([]byte{unix.PACKET_HOST}),
		}, stillOwn, dropIt)
	}
	// The overlay's socket listens on every address, so only this keeps strangers out.
	l.add("input", steps{loadMeta(unix.NFT_META_NFPROTO), equal([]byte{unix.NFPROTO_IPV6})}, carries(unix.IPPROTO_UDP),
		steps{loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2), equal(binary.BigEndian.AppendUint16(nil, OverlayPort))}, jump("overlay"))
	if t.Open {
		for _, name := range uplinks {
			l.add("overlay", comesBy(name), dropIt)
		}
		l.add("overlay", to(netip.PrefixFrom(t.Own, t.Own.BitLen())), steps{verdict(unix.NFT_RETURN, "")})
	}
	l.add("overlay", dropIt)
	return l.all
}

func holdStrays(l *ruleList, uplinks []string) {
	l.all = append(l.all, l.hook("postrouting", "filter", unix.NF_INET_POST_ROUTING, prioritySourceNAT+10), l.chain("stray"),
		l.portsSet("waiting", strayWait), l.portsSet("waited", strayMemory))
	for _, name := range uplinks {
		l.add("postrouting", connectionHas(unix.NFT_CT_STATE, stateNew), opensTCP(false), leavesBy(name), connectionHas(unix.NFT_CT_STATUS, statusSourceNAT), jump("stray"))
	}
	l.add("stray", loadPorts(), steps{inSet("waited", false), update("waited", nil), update("waiting", nil)})
	l.add("stray", loadPorts(), steps{inSet("waiting", true)}, dropIt)
}

// ApplyTransit keeps connection tracking off the packets that only pass between these interfaces.
// A relay sees some of a connection as paths change, and its firewall would take the rest for invalid.
func (d *Driver) ApplyTransit(interfaces []string) error {
	return d.nft.keep(transitTable, transitRequests(interfaces))
}

// CanTransit asks as [Driver.BridgeSupport] does.
func (d *Driver) CanTransit(interfaces []string) bool {
	return d.nft.accepts(transitTable, transitRequests(interfaces))
}

func transitRequests(interfaces []string) []*nl.NetlinkRequest {
	if len(interfaces) == 0 {
		return nil
	}
	l := ruleList{nftTable: transitTable}
	l.all = append(l.all, l.hook("prerouting", "filter", unix.NF_INET_PRE_ROUTING, priorityRaw), l.chain("transit"))
	l.add("prerouting", steps{loadMeta(unix.NFT_META_L4PROTO), unequal([]byte{unix.IPPROTO_TCP}), verdict(verdictAccept, "")})
	for _, name := range interfaces {
		l.add("prerouting", comesBy(name), goTo("transit"))
		l.add("transit", steps{loadRouteOut(0), equal(interfaceName(name)), expression("notrack")})
	}
	return l.all
}

// Forwards makes the replies to a gateway's forwarded ports come back to it. A client outside
// its tree would answer by another gateway, so it is shown Address as the source.
type Forwards struct {
	Uplink       string
	OtherUplinks []string
	Interfaces   []string
	Address      netip.Addr
}

// ApplyForwards needs NAT in nftables. The zero value removes it.
func (d *Driver) ApplyForwards(f Forwards) error { return d.nft.keep(forwardsTable, f.requests()) }

// CanForward asks as [Driver.BridgeSupport] does.
func (d *Driver) CanForward(f Forwards) bool { return d.nft.accepts(forwardsTable, f.requests()) }

func (f Forwards) requests() []*nl.NetlinkRequest {
	if !f.Address.Is4() {
		return nil
	}
	l := ruleList{nftTable: forwardsTable}
	l.all = append(l.all, l.hook("forward", "filter", unix.NF_INET_FORWARD, priorityMangle),
		l.hook("postrouting", "nat", unix.NF_INET_POST_ROUTING, prioritySourceNAT-1), l.chain("forwarded"), l.chain("probe"))
	probed := markPasses(MarkTest{MarkTreeProbe.bits(), markMask})
	l.add("probe", markPacket(MarkTreeProbe))
	for _, name := range append([]string{f.Uplink}, f.OtherUplinks...) {
		l.add("forward", connectionHas(unix.NFT_CT_STATUS, statusDestinationNAT), connectionHas(unix.NFT_CT_STATE, stateNew), comesBy(name), goTo("forwarded"))
	}
	for _, name := range f.Interfaces {
		l.add("forwarded", leavesBy(name), jump("probe"))
		l.add("probe", steps{loadRouteOut(unix.NFTA_FIB_F_MARK), equal(interfaceName(name))}, markPacket(MarkInbound))
	}
	l.add("postrouting", probed, steps{loadMeta(unix.NFT_META_NFPROTO), equal([]byte{unix.NFPROTO_IPV4}), loadValue(f.Address.AsSlice()),
		expression("nat", bigEndian(unix.NFTA_NAT_TYPE, unix.NFT_NAT_SNAT), bigEndian(unix.NFTA_NAT_FAMILY, unix.NFPROTO_IPV4),
			bigEndian(unix.NFTA_NAT_REG_ADDR_MIN, unix.NFT_REG_1))})
	return l.all
}
