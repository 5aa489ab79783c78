package wire

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// A datagram is a header, parts, and a seal. Each part has a type and a length,
// so a later level can add parts, and fields at the end of a part.
const (
	partPadding byte = iota // runs to the seal, with no length
	partHello
	partAnnouncement
	partProbe
	partAnswer
	partJoin
	partReceipt
	partGoodbye
	partShortcuts byte = 12
	partPoll      byte = 20
	partTally     byte = 21

	partSegmentRequest byte = 32
	partSegmentReply   byte = 33
)

type writer []byte

func (w *writer) byte(v byte)      { *w = append(*w, v) }
func (w *writer) number(v uint64)  { *w = binary.AppendUvarint(*w, v) }
func (w *writer) fixed32(v uint32) { *w = binary.BigEndian.AppendUint32(*w, v) }
func (w *writer) fixed64(v uint64) { *w = binary.BigEndian.AppendUint64(*w, v) }

func (w *writer) time(t time.Duration) { w.number(uint64(t / time.Microsecond)) }

func (w *writer) flags(set ...bool) {
	var bits byte
	for i, on := range set {
		if on {
			bits |= 1 << i
		}
	}
	w.byte(bits)
}

func (w *writer) prefixes(list []netip.Prefix) {
	w.number(uint64(len(list)))
	for _, p := range list {
		w.byte(byte(p.Addr().BitLen() / 8))
		w.byte(byte(p.Bits()))
		*w = append(*w, p.Addr().AsSlice()...)
	}
}

func (w *writer) part(kind byte, body func()) {
	*w = append(*w, kind, 0, 0)
	start := len(*w)
	body()
	binary.BigEndian.PutUint16((*w)[start-2:], uint16(len(*w)-start))
}

// Encode writes a datagram, all but its seal, over what the buffer holds.
func Encode(buffer []byte, p *Packet) []byte {
	w := writer(buffer[:0])
	w.packet(p)
	return w
}

// SealedSize is the length of a datagram that [Encode] wrote, once it has a seal.
func SealedSize(encoded []byte) int { return len(encoded) + sealSize }

func (w *writer) packet(p *Packet) {
	w.byte(Level)
	w.fixed64(uint64(p.From.ID))
	w.fixed64(uint64(p.From.Boot))
	w.number(p.Counter)
	if p.Hello != nil {
		w.part(partHello, func() { w.hello(p.Hello) })
	}
	for _, a := range p.Announcements {
		w.part(partAnnouncement, func() { w.announcement(a) })
	}
	if p.Probe != nil {
		w.part(partProbe, func() {
			w.flags(p.Probe.Fast, p.Probe.Unidentified)
			w.time(p.Probe.Sent)
			w.number(uint64(p.Probe.Size))
		})
	}
	if p.Answer != nil {
		w.part(partAnswer, func() {
			w.flags(p.Answer.Padded)
			w.time(p.Answer.Sent)
			w.number(uint64(p.Answer.Via))
			if p.Answer.From != 0 {
				w.number(uint64(p.Answer.From))
			}
		})
	}
	for _, j := range p.Joins {
		w.part(partJoin, func() { w.join(j) })
	}
	for _, r := range p.Receipts {
		w.part(partReceipt, func() {
			w.byte(byte(r.Tree))
			w.flags(r.Settled, r.Unknown, r.Segments)
			w.number(uint64(r.Lease))
			w.number(uint64(r.Sequence))
		})
	}
	if p.SegmentRequest != nil {
		w.part(partSegmentRequest, func() { w.segmentRequest(p.SegmentRequest) })
	}
	if p.SegmentReply != nil {
		w.part(partSegmentReply, func() { w.segmentReply(p.SegmentReply) })
	}
	if p.Shortcuts != nil {
		w.part(partShortcuts, func() { w.shortcutUpdate(p.Shortcuts) })
	}
	if p.Poll != nil {
		w.part(partPoll, func() { w.poll(p.Poll) })
	}
	if p.Tally != nil {
		w.part(partTally, func() { w.tally(p.Tally) })
	}
	if p.Goodbye {
		w.part(partGoodbye, func() {})
	}
	*w = append(*w, make([]byte, max(0, p.Size-sealSize-len(*w)))...)
}

func (w *writer) hello(h *Hello) {
	w.number(uint64(h.Sequence))
	w.number(uint64(len(h.Heard)))
	for _, heard := range h.Heard {
		w.fixed32(uint32(heard.Link))
		w.byte(heard.Delivery)
	}
	if h.Interval > 0 {
		w.number(uint64((h.Interval + intervalUnit - 1) / intervalUnit))
		w.flags(h.Partial, h.Busy, h.Troubled, h.Tallies)
		w.byte(h.Load)
	}
}

func (w *writer) announcement(a Announcement) {
	w.byte(byte(a.Tree))
	w.flags(a.Attached, a.Urgent, a.RootLost, a.LastResort, a.Aware)
	w.number(uint64(a.Epoch))
	w.byte(byte(a.Class))
	w.fixed64(uint64(a.Root))
	w.number(uint64(a.Depth))
	w.number(uint64(a.Wanted))
	w.fixed32(uint32(a.Parent))
	w.number(uint64(a.Cost))
	w.byte(a.Children)
	w.byte(a.Neighbours)
	if a.Ranges|a.Reached != 0 || a.Failed != 0 {
		w.number(uint64(a.Ranges))
		w.number(uint64(a.Reached))
	}
	if a.Failed != 0 {
		w.fixed32(uint32(a.Failed))
	}
}

func (w *writer) join(j Join) {
	w.byte(byte(j.Tree))
	w.flags(j.Leave, j.Waiting, j.Broken)
	w.number(uint64(j.Lease))
	w.number(uint64(j.Sequence))
	w.fixed64(j.Digest)
	w.prefixes(j.Add)
	w.prefixes(j.Remove)
}
