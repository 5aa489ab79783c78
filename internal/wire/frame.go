package wire

import (
	"encoding/binary"
	"hash"
	"slices"
	"time"
)

// EtherType marks the frames that agents send on the clients' segment. IEEE 802 leaves it for local use.
const EtherType = 0x88b5

// ProbeGroup is where frames go that are for the routers on one switch.
// Switches flood it, and no router's bridge passes it on.
var ProbeGroup = [6]byte{0x03, 'c', 'o', 'p', 's', 'e'}

// FrameKind says what a [Frame] is for.
type FrameKind uint8

// Two ports on one switch exchange a probe, an answer and a confirmation. Each
// of the last two repeats the stamp before it, so neither can be a replay.
const (
	FrameProbe FrameKind = iota
	FrameAnswer
	FrameConfirmation
	// FrameFlush is broadcast to every router: clients may have moved. If its
	// stamp has a port, that port has lost its cable.
	FrameFlush
	// FrameBeacon is broadcast by each gateway that holds the shared address.
	FrameBeacon FrameKind = 24
)

// Stamp says which port sent a frame, and when.
type Stamp struct {
	Peer Peer
	Port uint32
	Sent time.Duration
}

// Frame is what agents say on the clients' segment, in bridge mode.
type Frame struct {
	Kind       FrameKind
	From, Echo Stamp
	// Alone says that the router has no link in the backbone.
	Alone bool
	// Standby says that the port has left the switch to another.
	Standby bool
	// Segment names that of the port. It is empty for the main one, and from a released agent.
	Segment string
	// Carries is for a beacon.
	Carries Families
}

const (
	ethernetHeader = 14
	stampSize      = 8 + 8 + 4 + 8
	frameSize      = ethernetHeader + 3 + 2*stampSize
	segmentAt      = frameSize + maxSeals*sealSize
	// MaxFrame bounds a sealed [Frame].
	MaxFrame = segmentAt + 1 + MaxSegmentName + maxSeals*sealSize
)

// SealFrame encodes a whole Ethernet frame.
func (s *Sealer) SealFrame(f Frame) []byte {
	destination := ProbeGroup
	if f.Kind == FrameFlush || f.Kind == FrameBeacon {
		destination = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	}
	// A blocked port must not teach the switch an address that anybody uses.
	source := LocalMAC(f.From.Peer.ID, f.From.Port)
	w := writer(binary.BigEndian.AppendUint16(append(destination[:], source[:]...), EtherType))
	w.byte(Level)
	w.byte(byte(f.Kind))
	w.flags(f.Alone, f.Standby, f.Segment != "", f.Carries&IPv4 != 0, f.Carries&IPv6 != 0)
	w.stamp(f.From)
	w.stamp(f.Echo)
	s.refresh()
	if w = s.appendSeals(w, Envelope{}); f.Segment == "" { // no datagram has an empty envelope
		return w
	}
	// A released agent must find its seal where it always was, so the name follows all of those, and is sealed again.
	w = append(w, make([]byte, segmentAt-len(w))...)
	w.segmentName(f.Segment)
	return s.appendSeals(w, Envelope{})
}

// OpenFrame reports false for a frame that does not bear the mesh's seal.
// Routers of every level must find each other, so the layout never changes.
func (s *Sealer) OpenFrame(raw []byte) (f Frame, ok bool) {
	if len(raw) < frameSize {
		return f, false
	}
	r, size, named := reader{rest: raw[ethernetHeader+1:]}, frameSize, false
	f.Kind = FrameKind(r.byte())
	var ipv4, ipv6 bool
	r.flags(&f.Alone, &f.Standby, &named, &ipv4, &ipv6)
	f.Carries = FamiliesOf(ipv4, ipv6)
	f.From = r.stamp()
	f.Echo = r.stamp()
	if named {
		r.take(segmentAt - frameSize)
		f.Segment = r.segmentName()
		size = len(raw) - len(r.rest)
	}
	s.refresh()
	if r.bad || !frameSealed(s.granted, raw, size) && (!slices.Contains(s.keys.Lagging, f.From.Peer.ID) || !frameSealed(s.former, raw, size)) {
		return Frame{}, false
	}
	return f, true
}

func (w *writer) stamp(s Stamp) {
	w.fixed64(uint64(s.Peer.ID))
	w.fixed64(uint64(s.Peer.Boot))
	w.fixed32(s.Port)
	w.fixed64(uint64(s.Sent))
}

func (r *reader) stamp() Stamp {
	return Stamp{Peer{NodeID(r.fixed64()), BootID(r.fixed64())}, r.fixed32(), time.Duration(r.fixed64())}
}

func frameSealed(macs []hash.Hash, raw []byte, size int) bool {
	for i := range maxSeals {
		if sealedAt(macs, raw, size+i*sealSize, Envelope{}) {
			return true
		}
	}
	return false
}

// LocalMAC is a locally administered address for one use on one node.
func LocalMAC(node NodeID, use uint32) [6]byte {
	mac := [6]byte(binary.BigEndian.AppendUint64(nil, uint64(node)+uint64(use))[2:])
	mac[0] = mac[0]&0x7c | 0x02
	return mac
}
