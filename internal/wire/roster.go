package wire

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// RosterKind stands where a [Frame] has its kind.
const RosterKind byte = 28

// MaxRosterBody bounds the entries of a roster, in bytes, so that it fits the narrowest tunnel.
const MaxRosterBody = 1024

// Saying is what an entry of a [Roster] says.
type Saying uint8

const (
	// SaysHere is that a host is on the sender, and SaysLeft that it no longer is.
	SaysHere Saying = iota
	SaysLeft
	// SaysHolds is that a host on the sender has an address.
	SaysHolds
	// SaysDoubts asks a holder's router whether it still has its address, and SaysConfirms answers that it does.
	SaysDoubts
	SaysConfirms
)

// Stance is what a host's neighbour advertisements say of it.
type Stance uint8

// A host that has sent none has no stance.
const (
	NoStance Stance = iota
	StanceHost
	StanceRouter
)

// Entry is one item of a [Roster].
type Entry struct {
	Says Saying
	// Subject is the host's MAC, or for a doubt or a confirmation a digest of the address and its holder.
	Subject [6]byte
	// These are only for [SaysHolds].
	Stance  Stance
	VLAN    uint16
	Address netip.Addr
}

// Size is the most bytes that the entry takes.
func (e Entry) Size() int { return 1 + len(e.Subject) + e.detailSize() }

func (e Entry) detailSize() int {
	if e.Says != SaysHolds {
		return 0
	}
	return 2 + e.Address.BitLen()/8
}

// Roster is what a router tells the others of its clients, in bridge mode. Each adds to the earlier ones.
type Roster struct {
	From Stamp
	// Partial says that the sender knows of a router whose hosts are in no roster.
	Partial bool
	Entries []Entry
}

// An entry begins with its saying in the top three bits, and then the size of what follows the subject, by which an unknown one is skipped.
const sayingShift, stanceShift = 5, 12

// SealRoster encodes a whole Ethernet frame.
func (s *Sealer) SealRoster(r Roster) []byte {
	var body writer
	for _, e := range r.Entries {
		body = append(append(body, byte(e.Says)<<sayingShift|byte(e.detailSize())), e.Subject[:]...)
		if e.Says == SaysHolds {
			body = append(binary.BigEndian.AppendUint16(body, uint16(e.Stance)<<stanceShift|e.VLAN), e.Address.AsSlice()...)
		}
	}
	source := LocalMAC(r.From.Peer.ID, 0)
	w := writer(binary.BigEndian.AppendUint16(append([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, source[:]...), EtherType))
	w = append(w, Level, RosterKind)
	w.flags(r.Partial)
	w.stamp(r.From)
	w = append(binary.BigEndian.AppendUint16(w, uint16(len(body))), body...)
	s.refresh()
	return s.appendSeals(w, Envelope{})
}

// OpenRoster reports false for a frame that is none, or does not bear the mesh's seal.
func (s *Sealer) OpenRoster(raw []byte) (roster Roster, ok bool) {
	const bodyAt = ethernetHeader + 3 + stampSize + 2
	if len(raw) < bodyAt || raw[ethernetHeader+1] != RosterKind {
		return roster, false
	}
	s.refresh()
	size := bodyAt + int(binary.BigEndian.Uint16(raw[bodyAt-2:]))
	granted := frameSealed(s.granted, raw, size)
	if !granted && !frameSealed(s.former, raw, size) {
		return roster, false
	}
	r := reader{rest: raw[ethernetHeader+2:]}
	r.flags(&roster.Partial)
	roster.From = r.stamp()
	roster.Entries = make([]Entry, 0, (size-bodyAt)/Entry{}.Size())
	for body := raw[bodyAt:size]; len(body) > 0; {
		end := 7 + int(body[0]&(1<<sayingShift-1))
		if end > len(body) {
			return Roster{}, false
		}
		e := Entry{Says: Saying(body[0] >> sayingShift), Subject: [6]byte(body[1:])}
		if detail := body[7:end]; e.Says == SaysHolds && len(detail) > 2 {
			tag := binary.BigEndian.Uint16(detail)
			e.Stance, e.VLAN = Stance(tag>>stanceShift), tag&(1<<stanceShift-1)
			e.Address, _ = netip.AddrFromSlice(detail[2:])
		}
		roster.Entries, body = append(roster.Entries, e), body[end:]
	}
	return roster, granted || slices.Contains(s.keys.Lagging, roster.From.Peer.ID)
}
