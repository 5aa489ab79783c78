package driver

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// ClientGuard keeps the hosts on some ports from posing as the network. It lapses as [Bridge.Blocked] does.
type ClientGuard struct {
	// Ports may send no DHCP answer, router advertisement, redirect or VRRP, and no claim to a reserved address.
	Ports    []string
	Reserved []Reservation
}

// Reservation is an address that only its holder may claim.
type Reservation struct {
	Address netip.Addr
	// Holder is zero if it is not known.
	Holder [6]byte
	// Fixed means that the holder is never on a guarded port, so any frame from there with its MAC is forged.
	Fixed bool
}

func (g ClientGuard) equal(other ClientGuard) bool {
	return slices.Equal(g.Ports, other.Ports) && slices.Equal(g.Reserved, other.Reserved)
}

const (
	setGuarded, setFixed = "guarded", "fixed"

	chainGuard, chainRefuse                  = "guard", "guard-refuse"
	chainARP, chainDiscovery, chainNeighbour = "guard-arp", "guard-nd", "guard-na"

	icmpRedirect, icmpRouterAdvert                                   = 5, 9
	ndRouterSolicit, ndRouterAdvert, ndSolicit, ndAdvert, ndRedirect = 133, 134, 135, 136, 137
)

var returnIt = steps{verdict(unix.NFT_RETURN, "")}

// notByTunnel is far cheaper than the test of the port's name that must follow it.
func (s Slot) notByTunnel() steps {
	return steps{loadMeta(unix.NFT_META_IIFGROUP), unequal(nl.Uint32Attr(uint32(s.group())))}
}

// requests let a packet pass only once its header has been read and found harmless, so one whose
// header is hidden in a later fragment is refused. The kernel has already taken off one VLAN tag.
func (g ClientGuard) requests(slot Slot) []*nl.NetlinkRequest {
	l := ruleList{nftTable: slot.table()}
	if l.all = l.lease(setGuarded, g.Ports); len(g.Ports) == 0 {
		return l.all
	}
	for _, chain := range []string{chainGuard, chainRefuse, chainARP, chainDiscovery, chainNeighbour} {
		l.all = append(l.all, l.chain(chain))
	}
	l.add(chainIn, slot.notByTunnel(), steps{loadMeta(unix.NFT_META_IIFNAME), inSet(setGuarded, true), verdict(unix.NFT_JUMP, chainGuard)})
	g.reserve(&l)

	sourcePort, destinationPort := loadTransport(0, 2), loadTransport(2, 2)
	l.add(chainGuard, carries(unix.IPPROTO_TCP), returnIt)
	l.add(chainGuard, carries(unix.IPPROTO_UDP), steps{
		sourcePort, unequal(be16(67)), sourcePort, unequal(be16(547)), destinationPort, unequal(be16(68)), destinationPort, unequal(be16(546)),
	}, returnIt)
	l.add(chainGuard, ofType(unix.ETH_P_ARP), goTo(chainARP))
	kind := loadTransport(0, 1)
	l.add(chainGuard, carries(unix.IPPROTO_ICMP), steps{kind, unequal([]byte{icmpRedirect}), kind, unequal([]byte{icmpRouterAdvert})}, returnIt)
	l.add(chainGuard, carries(unix.IPPROTO_ICMPV6), steps{kind, compare(unix.NFT_CMP_LT, []byte{ndRouterSolicit})}, returnIt)
	l.add(chainGuard, carries(unix.IPPROTO_ICMPV6), steps{kind, compare(unix.NFT_CMP_GT, []byte{ndRedirect})}, returnIt)
	l.add(chainGuard, carries(unix.IPPROTO_ICMPV6), steps{kind, unequal([]byte{ndRouterAdvert}), kind, unequal([]byte{ndRedirect})}, goTo(chainDiscovery))
	l.add(chainDiscovery, carries(unix.IPPROTO_ICMPV6), steps{kind, equal([]byte{ndAdvert})}, goTo(chainNeighbour))
	for _, transport := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6, protocolVRRP} {
		l.add(chainGuard, carries(transport), goTo(chainRefuse))
	}
	// This holds for any other protocol that the kernel can find.
	l.add(chainGuard, steps{loadMeta(unix.NFT_META_L4PROTO), unequal([]byte{unix.IPPROTO_UDP})}, returnIt)
	// A second tag, or a SNAP header, would hide any of the above from these rules and not from a host.
	for _, etherType := range []uint16{unix.ETH_P_IPV6, unix.ETH_P_8021Q, unix.ETH_P_8021AD} {
		l.add(chainGuard, ofType(etherType), goTo(chainRefuse))
	}
	l.add(chainGuard, ofType(unix.ETH_P_802_2), steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 0, 5), equal([]byte{0xaa, 0xaa, 3, 0, 0})}, goTo(chainRefuse))

	// A later fragment has no header to judge, and is of no use without the first.
	l.add(chainRefuse, ofType(unix.ETH_P_IP),
		steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 6, 2), bitwise(be16(0x1fff), be16(0)), unequal(be16(0))}, returnIt)
	l.add(chainRefuse, ofType(unix.ETH_P_IPV6), steps{loadFragmentOffset(), bitwise(be16(0xfff8), be16(0)), unequal(be16(0))}, returnIt)
	l.add(chainRefuse, steps{expression("counter")}, dropIt)
	return l.all
}

func (g ClientGuard) reserve(l *ruleList) {
	var fixed [][]byte
	for _, r := range g.Reserved {
		refuse := steps{loadSource(), unequal(r.Holder[:]), expression("counter"), verdict(verdictDrop, "")}
		if r.Holder == ([6]byte{}) {
			refuse = refuse[2:]
		} else if r.Fixed {
			fixed = append(fixed, r.Holder[:])
		}
		is := equal(r.Address.AsSlice())
		if r.Address.Is4() {
			l.add(chainARP, ofType(unix.ETH_P_ARP), steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 14, 4), is}, refuse)
			continue
		}
		// A solicitation claims its source, and an advertisement its target.
		l.add(chainDiscovery, ofType(unix.ETH_P_IPV6), steps{loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 8, 16), is}, refuse)
		l.add(chainNeighbour, steps{loadTransport(8, 16), is}, refuse)
	}
	if l.all = append(l.all, l.leaseOf(setFixed, typeMAC, macSize, nested(unix.NFTA_SET_DESC), fixed)...); len(fixed) > 0 {
		l.add(chainGuard, steps{loadSource(), inSet(setFixed, true), expression("counter")}, dropIt)
	}
}

func be16(value uint16) []byte { return binary.BigEndian.AppendUint16(nil, value) }

func ofType(etherType uint16) steps {
	return steps{loadMeta(unix.NFT_META_PROTOCOL), equal(be16(etherType))}
}

func loadTransport(offset, length int32) *nl.RtAttr {
	return loadPayload(unix.NFT_PAYLOAD_TRANSPORT_HEADER, offset, length)
}

func loadFragmentOffset() *nl.RtAttr {
	return expression("exthdr", bigEndian(unix.NFTA_EXTHDR_DREG, unix.NFT_REG_1), octets(unix.NFTA_EXTHDR_TYPE, unix.IPPROTO_FRAGMENT),
		bigEndian(unix.NFTA_EXTHDR_OFFSET, 2), bigEndian(unix.NFTA_EXTHDR_LEN, 2))
}
