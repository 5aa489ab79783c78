package driver

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A connection through NAT must stay with the gateway by which it began, wherever its client goes. So a gateway
// refers a packet that may be another's to the next in a ring. Whichever has the connection sends it out.
// If none has, it comes round, as its hop limit shows, and the first takes it.
//
// Conntrack knows a gateway's TCP connections, and only a SYN begins one. UDP has no such sign, and no new flow
// of a client that stays put should go round. So a client is known to one gateway at most: the last whose question went
// round. Only for a short time after that are its flows in doubt.

var (
	referralTable = nftTable{unix.NFPROTO_INET, "copse-refer"}
	doorTable     = nftTable{unix.NFPROTO_BRIDGE, "copse-door"}
)

// MarkReferred is on a packet that is to go to the next gateway.
const MarkReferred Mark = 1

const (
	flowMemory   = 3 * time.Minute
	clientMemory = 30 * time.Minute
	// doubtTime outlasts the gaps that a flow must keep to if it is to hold a NAT open.
	doubtTime = 30 * time.Second
	// When a set is full, a gateway takes what it should have asked about.
	mostFlows, mostClients = 16384, 4096

	// hopsAtEnd is what a packet has left when it has come round: enough for any path on the Internet.
	hopsAtEnd = 40
	// mostInRing keeps its hop limit at the start below any host's.
	mostInRing = 16

	stateInvalid  = 1 << 0
	tcpACK        = 0x10
	deleteElement = 2 // NFT_DYNSET_OP_DELETE
)

// Referral is a gateway's part in the ring. The zero value is that of any other router.
type Referral struct {
	// Network holds the routers' own addresses. Their probes of each other are not referred.
	Network netip.Prefix
	// Bridge is the clients', with its own MAC and the shared one.
	Bridge            string
	OwnMAC, SharedMAC [6]byte
	// Serving means that it takes clients' frames, and not only what is referred to it.
	Serving    bool
	IPv4, IPv6 Ring
}

// Ring is that of the gateways which carry one family.
type Ring struct {
	// Member means that this gateway is one. Otherwise it refers everything.
	Member bool
	// Next means that packets with [MarkReferred] reach another.
	Next bool
	// Others counts the other members.
	Others uint8
	// Outsiders are the gateways that are no members, by their MACs on the overlay.
	Outsiders [][6]byte
}

// ApplyReferral needs conntrack, and Linux 5.4.
func (d *Driver) ApplyReferral(r Referral) error {
	return errors.Join(d.nft.keep(doorTable, r.doorRequests()), d.nft.keep(referralTable, r.requests()))
}

func toMAC(test func([]byte) *nl.RtAttr, mac [6]byte) steps {
	return steps{loadDestination(macSize), test(mac[:])}
}

// doorRequests let frames for the shared MAC in, or keep them out. The bridge shows its macvlan even those that it only passes on.
func (r Referral) doorRequests() []*nl.NetlinkRequest {
	if !r.Network.IsValid() {
		return nil
	}
	l := ruleList{nftTable: doorTable}
	if r.Serving { // br_netfilter would settle the NAT of a frame that seems to be another host's, before it is routed
		l.all = append(l.all, l.hook("open", "filter", unix.NF_INET_PRE_ROUTING, filterPriority+1))
		l.add("open", toMAC(equal, r.SharedMAC), setPacketType(unix.PACKET_HOST))
	} else {
		l.all = append(l.all, l.hook("shut", "filter", unix.NF_INET_LOCAL_IN, filterPriority))
		l.add("shut", toMAC(equal, r.SharedMAC), dropIt)
	}
	return l.all
}

var (
	isEthernet = steps{loadMeta(unix.NFT_META_IIFTYPE), equal(nl.Uint16Attr(unix.ARPHRD_ETHER))}
	untrack    = steps{expression("notrack")}
)

const chainClient, chainReferred, chainPass, chainStray = "client", "referred", "pass", "stray"

func (r Referral) requests() []*nl.NetlinkRequest {
	if !r.Network.IsValid() {
		return nil
	}
	l := ruleList{nftTable: referralTable}
	l.all = append(l.all, l.hook("prerouting", "filter", unix.NF_INET_PRE_ROUTING, priorityRaw), l.hook("tracked", "filter", unix.NF_INET_PRE_ROUTING, priorityMarks),
		l.chain(chainClient), l.chain(chainReferred), l.chain(chainPass), l.chain(chainStray))
	// br_netfilter shows IP's hooks every frame as coming by the bridge, and then not again. Those that
	// only pass must leave no connection behind, as it would have no NAT when the gateway came to take it.
	byBridge := slices.Concat(comesBy(r.Bridge), isEthernet)
	var fromClients []steps
	if r.Serving {
		fromClients = []steps{
			slices.Concat(comesBy(SharedName), steps{loadMeta(unix.NFT_META_PKTTYPE), equal([]byte{unix.PACKET_HOST})}),
			slices.Concat(byBridge, toMAC(equal, r.SharedMAC)),
		}
	}
	for _, from := range fromClients {
		l.add("prerouting", from, goTo(chainClient))
	}
	l.add("prerouting", byBridge, toMAC(unequal, r.OwnMAC), steps{loadDestination(1), maskByte(1), equal([]byte{0})}, untrack)
	l.add("prerouting", comesBy(OverlayName), goTo(chainReferred))
	l.add(chainReferred, to(r.Network), returnIt)
	l.add(chainPass, untrack, markPacket(MarkReferred))

	// A packet that conntrack has seen cannot be referred, or its entry would stay with no NAT. TCP sends it again.
	for _, from := range append(fromClients, comesBy(OverlayName)) {
		l.add("tracked", connectionHas(unix.NFT_CT_STATE, stateNew), opensTCP(false), from, goTo(chainStray))
	}
	for _, from := range fromClients {
		l.add("tracked", connectionHas(unix.NFT_CT_STATE, stateInvalid), carries(unix.IPPROTO_TCP), from, goTo(chainStray))
	}
	referrer{&l, r.IPv4, unix.NFPROTO_IPV4}.write()
	referrer{&l, r.IPv6, unix.NFPROTO_IPV6}.write()
	return l.all
}

// referrer writes the sets and rules of one family.
type referrer struct {
	*ruleList
	Ring
	family byte
}

func (r referrer) write() {
	suffix, addressType, sourceAt, size := "6", int32(typeIPv6), int32(8), int32(net.IPv6len)
	if r.family == unix.NFPROTO_IPV4 {
		suffix, addressType, sourceAt, size = "4", typeIPv4, 12, net.IPv4len
	}
	// A flow is this gateway's own, or is away. A client is known, and at first in doubt.
	own, away, known, doubted, chainAsk := "own"+suffix, "away"+suffix, "known"+suffix, "doubted"+suffix, "ask"+suffix
	set := func(name string, keyType, keySize, most int32, memory time.Duration) {
		r.all = append(r.all, r.timedSet(name, keyType, keySize, memory, unix.NFT_SET_EVAL, nested(unix.NFTA_SET_DESC, bigEndian(unix.NFTA_SET_DESC_SIZE, most))))
		if !r.Member { // its flows go to others, and must stay there when it returns
			r.all = append(r.all, r.request(unix.NFT_MSG_DELSETELEM, 0, text(unix.NFTA_SET_ELEM_LIST_TABLE, r.name), text(unix.NFTA_SET_ELEM_LIST_SET, name)))
		}
	}
	flowType, flowSize := (addressType<<typeBits|typeProtocol)<<typeBits|typePort, size+8
	set(own, flowType, flowSize, mostFlows, flowMemory)
	set(away, flowType, flowSize, mostFlows, flowMemory)
	set(known, addressType, size, mostClients, clientMemory)
	set(doubted, addressType, size, mostClients, doubtTime)
	r.all = append(r.all, r.chain(chainAsk))

	inFamily := steps{loadMeta(unix.NFT_META_NFPROTO), equal([]byte{r.family})}
	client := func(then *nl.RtAttr) steps {
		return steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, sourceAt, size), then}
	}
	flow := func(then *nl.RtAttr) steps {
		next := unix.NFT_REG32_00 + size/4
		return steps{
			loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, sourceAt, size),
			expression("meta", bigEndian(unix.NFTA_META_DREG, next), bigEndian(unix.NFTA_META_KEY, unix.NFT_META_L4PROTO)),
			loadPayloadInto(next+1, unix.NFT_PAYLOAD_TRANSPORT_HEADER, 0, 2), then,
		}
	}
	add := func(chain string, parts ...steps) { r.add(chain, inFamily, slices.Concat(parts...)) }
	take, udp, tcp := steps{verdict(verdictAccept, "")}, carries(unix.IPPROTO_UDP), carries(unix.IPPROTO_TCP)

	if !r.Member {
		if r.Next {
			add(chainClient, goTo(chainPass))
		}
		return
	}
	for _, port := range []uint16{53, 123} { // DNS and NTP need no connection kept
		add(chainClient, udp, steps{loadTransport(2, 2), equal(be16(port))}, take)
	}
	if hopsAtStart := hopsAtEnd + min(r.Others+1, mostInRing); r.Next {
		add(chainClient, tcp, steps{loadTransport(tcpFlagsAt, 1), maskByte(tcpSYN | tcpACK), equal([]byte{tcpSYN})}, flow(forget(away)), take)
		add(chainClient, flow(inSet(own, true)), flow(update(own, nil)), take)
		add(chainClient, flow(inSet(away, true)), goTo(chainAsk))
		add(chainClient, udp, client(inSet(known, false)), client(update(doubted, nil)))
		add(chainClient, udp, client(update(known, nil)), client(inSet(doubted, true)), r.hops(unix.NFT_CMP_GT, hopsAtStart), goTo(chainAsk))
		add(chainAsk, r.hops(unix.NFT_CMP_GT, hopsAtStart), r.setHops(hopsAtStart))
		add(chainAsk, flow(update(away, nil)), goTo(chainPass))
		add(chainStray, flow(inSet(own, false)), flow(update(away, nil)), dropIt)
	} else { // its gateway may be back from a blip by the next repetition, which TCP puts off for ever longer
		add(chainStray, flow(update(away, nil)))
	}
	add(chainClient, udp, flow(update(own, nil)))

	for _, mac := range r.Outsiders {
		add(chainReferred, isEthernet, steps{loadSource(), equal(mac[:])}, goTo(chainClient))
	}
	add(chainReferred, r.hops(unix.NFT_CMP_LTE, hopsAtEnd), flow(update(own, nil)))
	add(chainReferred, r.hops(unix.NFT_CMP_LTE, hopsAtEnd), take)
	add(chainReferred, client(forget(known)))
	add(chainReferred, flow(inSet(own, true)), flow(update(own, nil)), take)
	if r.Next {
		add(chainReferred, tcp, flow(inSet(away, true)), flow(update(away, nil)), goTo(chainPass))
		add(chainReferred, udp, goTo(chainPass))
	}
}

const timeToLiveAt, hopLimitAt = 8, 7

func (r referrer) hops(operation int32, count byte) steps {
	at := int32(hopLimitAt)
	if r.family == unix.NFPROTO_IPV4 {
		at = timeToLiveAt
	}
	return steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, at, 1), compare(operation, []byte{count})}
}

func (r referrer) setHops(count byte) steps {
	if r.family == unix.NFPROTO_IPV6 {
		return steps{loadValue([]byte{count}), storeInHeader(r.family, hopLimitAt, 1)}
	}
	// The checksum is of whole words.
	return steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, timeToLiveAt, 2), bitwise([]byte{0, 0xff}, []byte{count, 0}), storeInHeader(r.family, timeToLiveAt, 2)}
}

// forget deletes the key that was last loaded.
func forget(set string) *nl.RtAttr {
	return expression("dynset", text(unix.NFTA_DYNSET_SET_NAME, set), bigEndian(unix.NFTA_DYNSET_OP, deleteElement), bigEndian(unix.NFTA_DYNSET_SREG_KEY, unix.NFT_REG_1))
}
