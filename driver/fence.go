package driver

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

var fenceTable = nftTable{unix.NFPROTO_INET, "copse-guests"}

const (
	portDNS, portDHCP, portDHCPv6 = 53, 67, 547
	// stateKnown is that of a connection that has been let through, or of an error about one.
	stateKnown = 1<<1 | 1<<2
	// priorityFence comes before the firewall's filters, and after its redirections.
	priorityFence = -10
	// elementsAtOnce keeps a message within the length of an attribute.
	elementsAtOnce = 512
)

// Fence lets guests reach the Internet, DHCP and DNS, and nothing else. The zero value has none.
type Fence struct {
	// LANs are this router's. Their guests are kept from the Closed networks too.
	LANs   []GuestLAN
	Closed []netip.Prefix
	// Guests are the networks of all the mesh's: each a /24 or a /64. They are kept from the Exposed networks.
	Guests, Exposed []netip.Prefix
}

// GuestLAN is an interface, and the router's addresses there with their networks' lengths.
type GuestLAN struct {
	Interface string
	Addresses []netip.Prefix
}

// ApplyFence needs conntrack, and nftables' inet family. [Driver.Clear] leaves the fence, as the guests are still there.
func (d *Driver) ApplyFence(f Fence) error { return d.nft.keep(fenceTable, f.requests()) }

// CanFence asks as [Driver.BridgeSupport] does.
func (d *Driver) CanFence(f Fence) bool { return d.nft.accepts(fenceTable, f.requests()) }

func (f Fence) requests() []*nl.NetlinkRequest {
	foreign := len(f.Guests) > 0 && len(f.Exposed) > 0
	if len(f.LANs) == 0 && !foreign {
		return nil
	}
	// This comes before conntrack, which a forged packet must not touch, and before a forwarded port hides the destination.
	l := ruleList{nftTable: fenceTable}
	l.all = append(l.all, l.hook("prerouting", "filter", unix.NF_INET_PRE_ROUTING, priorityRaw))
	if len(f.LANs) > 0 {
		f.fenceOwn(&l)
	}
	if foreign {
		l.all = append(l.all, l.chain("exposed"))
		l.dropSources("exposed", "guests4", unix.NFPROTO_IPV4, f.Guests)
		l.dropSources("exposed", "guests6", unix.NFPROTO_IPV6, f.Guests)
		for _, p := range f.Exposed {
			l.add("prerouting", to(p), goTo("exposed"))
		}
	}
	return l.all
}

func (f Fence) fenceOwn(l *ruleList) {
	var (
		accept, known = steps{verdict(verdictAccept, "")}, connectionHas(unix.NFT_CT_STATE, stateKnown)
		broadcast     = netip.MustParsePrefix("255.255.255.255/32")
		onLink        = []netip.Prefix{broadcast, netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff02::/16")}
	)
	l.all = append(l.all,
		l.hook("input", "filter", unix.NF_INET_LOCAL_IN, priorityFence), l.hook("forward", "filter", unix.NF_INET_FORWARD, priorityFence),
		l.hook("output", "filter", unix.NF_INET_LOCAL_OUT, priorityFence),
		l.chain("sources"), l.chain("asking"), l.chain("services"), l.chain("leaving"), l.chain("arriving"), l.chain("served"))
	for _, lan := range f.LANs {
		in, out := comesBy(lan.Interface), leavesBy(lan.Interface)
		l.add("prerouting", in, goTo("sources"))
		l.add("input", in, goTo("asking"))
		l.add("forward", in, goTo("leaving"))
		l.add("forward", out, goTo("arriving"))
		l.add("output", out, goTo("served"))
		for _, p := range lan.Addresses {
			own := netip.PrefixFrom(p.Addr(), p.Addr().BitLen())
			l.add("sources", from(own), dropIt) // it could open a way from the Internet to the router
			l.add("sources", in, from(p), accept)
			l.add("asking", in, to(own), goTo("services"))
		}
		l.add("leaving", out, dropIt)
	}

	// A host may have no address yet, or a stale one, but none of these packets is ever forwarded.
	l.add("sources", from(onLink[1]), accept)
	l.add("sources", from(netip.PrefixFrom(netip.IPv6Unspecified(), 128)), accept)
	l.add("sources", to(broadcast), toPort(unix.IPPROTO_UDP, portDHCP), accept)
	l.add("sources", dropIt)

	for _, p := range onLink {
		l.add("asking", to(p), goTo("services"))
	}
	l.add("asking", dropIt)
	for _, port := range [...]uint16{portDNS, portDHCP, portDHCPv6} {
		l.add("services", toPort(unix.IPPROTO_UDP, port), accept)
		l.add("served", hasPort(unix.IPPROTO_UDP, 0, port), accept)
	}
	l.add("services", toPort(unix.IPPROTO_TCP, portDNS), accept)
	l.add("served", hasPort(unix.IPPROTO_TCP, 0, portDNS), accept)
	// A DHCP server pings an address before it offers it.
	l.add("services", hasType(unix.IPPROTO_ICMP, 0), accept)
	// These are an echo's reply, the reports of multicast listeners, and neighbour discovery without a router's part in it.
	for _, kind := range [...]byte{129, 131, 132, 143, 133, 135, 136} {
		l.add("services", hasType(unix.IPPROTO_ICMPV6, kind), accept)
	}
	l.add("services", dropIt)
	l.add("served", carries(unix.IPPROTO_ICMP), accept)
	l.add("served", carries(unix.IPPROTO_ICMPV6), accept)
	l.add("served", dropIt)

	for _, p := range slices.Concat(f.Closed, f.Exposed) {
		l.add("leaving", to(p), dropIt)
	}
	l.add("arriving", known, accept)
	l.add("arriving", dropIt)
}

func toPort(transport byte, port uint16) steps { return hasPort(transport, 1, port) }

// hasPort matches the first or the second port of the header.
func hasPort(transport byte, which int32, port uint16) steps {
	return append(carries(transport), loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 2*which, 2), equal(binary.BigEndian.AppendUint16(nil, port)))
}

func hasType(icmp, kind byte) steps {
	return append(carries(icmp), loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1), equal([]byte{kind}))
}

// dropSources drops what comes from the networks of one family, which are all of one length, by a single look-up.
func (l *ruleList) dropSources(chain, set string, family byte, networks []netip.Prefix) {
	const typeIPv4, typeIPv6 = 7, 8
	var elements []*nl.RtAttr
	var mask net.IPMask
	for _, p := range networks {
		if p.Addr().Is4() == (family == unix.NFPROTO_IPV4) {
			mask = net.CIDRMask(p.Bits(), p.Addr().BitLen())
			elements = append(elements, nested(unix.NFTA_LIST_ELEM, nested(unix.NFTA_SET_ELEM_KEY, octets(unix.NFTA_DATA_VALUE, p.Addr().AsSlice()...))))
		}
	}
	keyType, offset, size := int32(typeIPv6), int32(8), int32(net.IPv6len)
	if family == unix.NFPROTO_IPV4 {
		keyType, offset, size = typeIPv4, 12, net.IPv4len
	}
	table, name := text(unix.NFTA_SET_ELEM_LIST_TABLE, l.name), text(unix.NFTA_SET_ELEM_LIST_SET, set)
	l.all = append(l.all, l.request(unix.NFT_MSG_NEWSET, unix.NLM_F_CREATE, text(unix.NFTA_SET_TABLE, l.name), text(unix.NFTA_SET_NAME, set),
		bigEndian(unix.NFTA_SET_ID, 0), bigEndian(unix.NFTA_SET_KEY_TYPE, keyType), bigEndian(unix.NFTA_SET_KEY_LEN, size)),
		l.request(unix.NFT_MSG_DELSETELEM, 0, table, name))
	for first := 0; first < len(elements); first += elementsAtOnce {
		some := elements[first:min(first+elementsAtOnce, len(elements))]
		l.all = append(l.all, l.request(unix.NFT_MSG_NEWSETELEM, unix.NLM_F_CREATE, table, name, nested(unix.NFTA_SET_ELEM_LIST_ELEMENTS, some...)))
	}
	if len(elements) > 0 {
		l.add(chain, steps{
			loadMeta(unix.NFT_META_NFPROTO), equal([]byte{family}), loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, offset, size),
			bitwise(mask, make([]byte, size)), inSet(set, true),
		}, dropIt)
	}
}
