package wire

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// BulletinKind stands where a [Frame] has its kind. Released agents find no seal at a frame's place, and ignore the rest.
const BulletinKind = byte(FrameFlush) + 1

// MaxListings is the most that a bulletin holds.
const MaxListings = 32

// Duty is what a host does on the clients' segment. An unknown one is ignored.
type Duty uint8

const (
	// DutyHolds is to hold an address on a trusted port.
	DutyHolds Duty = iota
	// DutyOwns is to be the router itself, with that address.
	DutyOwns
	// DutyRoutes is to be a gateway with that address. The MAC is zero if only DHCP has named it.
	DutyRoutes
	// DutyDisputes is to claim an address that another host claims too.
	DutyDisputes
	DutyDHCP
	DutyDHCPv6
	DutyAdvertises
	// DutyBeyond is to be reached through the router that has taken over the switch.
	DutyBeyond
)

// Listing is one host's duty.
type Listing struct {
	Duty Duty
	// Demand is the logarithm of how often the address has been asked for.
	Demand  uint8
	VLAN    uint16
	MAC     [6]byte
	Address netip.Addr
}

// Bulletin is what a router tells the others of the hosts on its ports, in bridge mode. Each replaces its last.
type Bulletin struct {
	From Stamp
	// Asks is set by a newcomer, which wants the others' bulletins soon.
	Asks bool
	// Trusts says that the operator has named a trusted port there.
	Trusts   bool
	Listings []Listing
}

// SealBulletin encodes a whole Ethernet frame. One whose stamp has a port is only for the routers on that port's switch.
func (s *Sealer) SealBulletin(b Bulletin) []byte {
	destination, source := [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, LocalMAC(b.From.Peer.ID, b.From.Port)
	if b.From.Port != 0 {
		destination = ProbeGroup
	}
	w := writer(binary.BigEndian.AppendUint16(append(destination[:], source[:]...), EtherType))
	w = append(w, Level, BulletinKind)
	w.flags(b.Asks, b.Trusts)
	w.stamp(b.From)
	w.byte(byte(len(b.Listings)))
	for _, l := range b.Listings {
		address := l.Address.As16()
		w = append(append(append(w, byte(l.Duty), l.Demand, byte(l.VLAN>>8), byte(l.VLAN)), l.MAC[:]...), address[:]...)
	}
	s.refresh()
	return s.appendSeals(w, Envelope{})
}

// OpenBulletin reports false for a frame that is none, or does not bear the mesh's seal.
func (s *Sealer) OpenBulletin(raw []byte) (b Bulletin, ok bool) {
	const countAt, listingSize = ethernetHeader + 3 + stampSize, 4 + 6 + 16
	if len(raw) <= countAt || raw[ethernetHeader+1] != BulletinKind || raw[countAt] > MaxListings {
		return b, false
	}
	s.refresh()
	size := countAt + 1 + int(raw[countAt])*listingSize
	granted := frameSealed(s.granted, raw, size)
	if !granted && !frameSealed(s.former, raw, size) {
		return b, false
	}
	r := reader{rest: raw[ethernetHeader+2:]}
	r.flags(&b.Asks, &b.Trusts)
	b.From = r.stamp()
	for range r.byte() {
		l := r.take(listingSize)
		address := netip.AddrFrom16([16]byte(l[10:])).Unmap()
		if address.IsUnspecified() {
			address = netip.Addr{}
		}
		b.Listings = append(b.Listings, Listing{Duty(l[0]), l[1], binary.BigEndian.Uint16(l[2:]), [6]byte(l[4:]), address})
	}
	return b, granted || slices.Contains(s.keys.Lagging, b.From.Peer.ID)
}
