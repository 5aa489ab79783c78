package clients

import (
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/checksum"
)

// A snooping bridge or switch sends multicast only where it has heard a listener or a multicast router. These frames tell it again.

// lastQuerier loses every election, so the real querier goes on.
var lastQuerier = netip.AddrFrom16([16]byte{0xfe, 0x80, 8: 0xfd, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f})

// RouterNotices ask a switch for all its multicast (RFC 4286).
func RouterNotices(from MAC) [][]byte {
	const snoopers, interval = 106, 125
	return [][]byte{igmp(from, MAC{}, snoopers, 0x30, interval, 0, 0, 0, 0, 0, 0), mld(from, MAC{}, snoopers, 151, interval, 0, 0, 0, 0, 0, 0)}
}

// ListenerQueries ask one host, or with a zero MAC all, to name their groups within a second (RFC 4541, 2.1.1).
// They are of the latest versions, as an older query would set every host back to that.
func ListenerQueries(from, to MAC) [][]byte {
	const allHosts = 1
	return [][]byte{igmp(from, to, allHosts, []byte{0x11, 10, 11: 0}...), mld(from, to, allHosts, []byte{130, 4: 1000 >> 8, 1000 & 0xff, 27: 0}...)}
}

func igmp(from, to MAC, group byte, message ...byte) []byte {
	if to == (MAC{}) {
		to = MAC{1, 0, 0x5e, 5: group}
	}
	packet := []byte{0x46, 0xc0, 0, byte(24 + len(message)), 8: 1, 2, 16: 224, 0, 0, group, 0x94, 4, 0, 0} // with a router alert
	be.PutUint16(packet[10:], checksum.Of(packet))
	be.PutUint16(message[2:], checksum.Of(message))
	return append(header(to, from, typeIPv4, packet...), message...)
}

func mld(from, to MAC, group byte, message ...byte) []byte {
	if to == (MAC{}) {
		to = MAC{0x33, 0x33, 5: group}
	}
	routerAlert := []byte{icmpv6, 0, 5, 2, 0, 0, 1, 0}
	return appendICMPv6(header(to, from, typeIPv6), lastQuerier, netip.AddrFrom16([16]byte{0xff, 2, 15: group}), routerAlert, message)
}
