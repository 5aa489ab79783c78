package driver

import (
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The bridge delivers its clients' requests to the router's own ports and to the router, but holds them back from the tunnels.
// An agent reads them there, and answers them or sends them on. All that lapses seconds after the agent's last [Attendance].
const (
	// markHeld is on such a request, markRelayed on one that the agent floods after all, and markCrossed on what has come by a tunnel.
	// Only route mode gives these to gateways.
	markHeld, markRelayed, markCrossed = LastGatewayMark, LastGatewayMark - 1, LastGatewayMark - 2

	// AttendanceTerm is how long an [Attendance] lasts.
	AttendanceTerm = 3 * time.Second
	// rosterKind is the second byte of the agents' frames that name clients, which no client is sent.
	rosterKind = 28
	// Requests beyond these are flooded, so that the agent is never more than a burst behind.
	heldRate, heldBurst = 600, 200
)

// ChatterMarks returns the bits of a frame's mark that matter, their value on a request that is held, and that for a frame which is to go to the tunnels alone.
func ChatterMarks() (mask, held, relayed uint32) {
	return markMask, markHeld.bits(), markRelayed.bits()
}

// Attendance is what an agent does for one segment. A frame renews it, which costs far less than a change of the rules.
type Attendance struct {
	Slot Slot
	// Serves means that requests are to be held, and KeepsLocal that service discovery is to stay off the tunnels.
	Serves, KeepsLocal bool
}

// Frame is to be sent into the bridge with the mark of a relayed one, for its [Bridge.Swallowed] group. It leaves by no port.
func (a Attendance) Frame(group, from [6]byte) []byte {
	frame := [60]byte{12: agentsEtherType >> 8, agentsEtherType & 0xff, byte(a.Slot)}
	copy(frame[:], group[:])
	copy(frame[macSize:], from[:])
	for i, on := range [...]bool{a.Serves, a.KeepsLocal} {
		if on {
			frame[16+i] = 1
		}
	}
	return frame[:]
}

// discoveryPorts are those of NetBIOS, SLP, SSDP, WS-Discovery, mDNS, LLMNR, MikroTik, BitTorrent, Ubiquiti, Dropbox, Syncthing, Steam, Plex and Spotify.
var discoveryPorts = [...]uint16{137, 138, 427, 1900, 3702, 5353, 5355, 5678, 6771, 10001, 17500, 21027, 27036, 32412, 32414, 57621}

// chatterRequests are for frames to a group address. They come before the rations, which a held frame does not draw on.
func chatterRequests(slot Slot, swallowed [6]byte) []*nl.NetlinkRequest {
	const (
		setServed, setLocal              = "served", "local"
		chainAttend, chainAsk, chainHold = "attend", "ask", "hold"
		chainDiscover, chainPass         = "discover", "pass"
		chainUp, chainVouch              = "up", "vouch"
		noteTime                         = 50 * time.Millisecond
	)
	l := ruleList{nftTable: slot.table()}
	for _, set := range []string{setServed, setLocal} {
		ports := l.set(set, typeInterfaceName, unix.IFNAMSIZ, AttendanceTerm)
		ports.AddData(namesInOrder())
		l.all = append(l.all, ports)
	}
	for _, chain := range []string{chainAttend, chainAsk, chainHold, chainDiscover, chainPass, chainVouch} {
		l.all = append(l.all, l.chain(chain))
	}
	body := func(offset, size int32) *nl.RtAttr { return loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, offset, size) }
	marked := func(m Mark) steps { return markPasses(MarkTest{Value: m.bits(), Mask: markMask}) }
	among := func(key int32, set string) steps { return steps{loadMeta(key), inSet(set, true)} }
	notTunnel := func(key int32) steps { return steps{loadMeta(key), unequal(nl.Uint32Attr(uint32(slot.group())))} }
	toTunnel := slot.tunnels(unix.NFT_META_OIFGROUP)

	// The agent's frame is offered to each port of its bridge, which is how the sets come to hold just those.
	l.add(chainOut, marked(markRelayed), steps{loadDestination(macSize), equal(swallowed[:]), body(0, 1), equal([]byte{byte(slot)})}, goTo(chainAttend))
	for i, set := range []string{setServed, setLocal} {
		l.add(chainAttend, steps{body(2+int32(i), 1), equal([]byte{1}), loadMeta(unix.NFT_META_OIFNAME), update(set, nil)})
	}
	l.add(chainAttend, dropIt)

	// Only the router's own frames have the type of one for this host.
	own := steps{loadMeta(unix.NFT_META_PKTTYPE), equal([]byte{unix.PACKET_HOST})}
	l.add(chainIn, notTunnel(unix.NFT_META_IIFGROUP), among(unix.NFT_META_IIFNAME, setServed), jump(chainAsk))
	l.add(chainOut, toTunnel, own, marked(0), among(unix.NFT_META_OIFNAME, setServed), jump(chainAsk))
	l.add(chainIn, slot.tunnels(unix.NFT_META_IIFGROUP), markPacket(markCrossed))
	l.add(chainOut, toTunnel, marked(0), among(unix.NFT_META_OIFNAME, setLocal), jump(chainDiscover))
	l.add(chainOut, toTunnel, jump(chainPass))
	// The owner's firewall may stop a frame on its way to the tunnels, and then the agent must not send it on. The kernel offers a frame
	// to the ports before the router, so the copy for a tunnel leaves a note, without which the router's copy loses its mark.
	l.all = append(l.all, l.hook(chainUp, "filter", unix.NF_INET_LOCAL_IN, filterPriority))
	l.add(chainUp, marked(markHeld), among(unix.NFT_META_IIFNAME, setServed), goTo(chainVouch))
	for _, note := range [...]struct {
		set                           string
		kind                          steps
		keyType, header, offset, size int32
	}{
		{"passed-arp", ofType(unix.ETH_P_ARP), typeIPv4, unix.NFT_PAYLOAD_NETWORK_HEADER, 24, 4},
		{"passed-ip", nil, typePort, unix.NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2}, // UDP's port, or ICMPv6's checksum
	} {
		key := steps{loadSource(), loadPayloadInto(unix.NFT_REG32_02, note.header, note.offset, note.size)}
		l.all = append(l.all, l.set(note.set, typeMAC<<typeBits|note.keyType, 8+4, noteTime))
		l.add(chainPass, marked(markHeld), note.kind, key, steps{update(note.set, nil), expression("counter")}, dropIt)
		l.add(chainVouch, note.kind, key, steps{inSet(note.set, true)}, returnIt)
	}
	l.add(chainVouch, markPacket(0))
	l.add(chainPass, markPacket(0))
	served := append(notTunnel(unix.NFT_META_OIFGROUP), among(unix.NFT_META_OIFNAME, setServed)...)
	l.add(chainOut, marked(markRelayed), served, dropIt)
	l.add(chainOut, ofType(agentsEtherType), steps{body(1, 1), equal([]byte{rosterKind})}, served, dropIt)

	// A probe has no sender's address. It is never held, so no cache can hide a duplicate.
	l.add(chainAsk, ofType(unix.ETH_P_ARP), steps{body(6, 2), equal(be16(1)), body(14, 4), unequal(make([]byte, 4))}, goTo(chainHold))
	l.add(chainAsk, ofType(unix.ETH_P_IPV6), carries(unix.IPPROTO_ICMPV6), steps{loadTransport(0, 1), equal([]byte{ndSolicit}), body(8, 16), unequal(make([]byte, 16))}, goTo(chainHold))
	l.add(chainAsk, carries(unix.IPPROTO_ICMPV6), steps{loadTransport(0, 1), equal([]byte{ndRouterSolicit})}, goTo(chainHold))
	for _, port := range []uint16{67, 68, 547} {
		l.add(chainAsk, toUDPPort(port), goTo(chainHold))
	}
	l.add(chainHold, steps{beyond(heldRate, heldBurst)}, returnIt)
	l.add(chainHold, markPacket(markHeld))

	for _, port := range discoveryPorts {
		l.add(chainDiscover, toUDPPort(port), dropIt)
	}
	// The later fragments of a large mDNS answer have no port.
	for _, group := range [...][6]byte{{1, 0, 0x5e, 0, 0, 0xfb}, {0x33, 0x33, 0, 0, 0, 0xfb}} {
		l.add(chainDiscover, steps{loadDestination(macSize), equal(group[:])}, dropIt)
	}
	return l.all
}

func toUDPPort(port uint16) steps {
	return append(carries(unix.IPPROTO_UDP), loadTransport(2, 2), equal(be16(port)))
}
