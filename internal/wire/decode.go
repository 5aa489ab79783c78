package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"
)

var errMalformed = errors.New("malformed datagram")

// maxEpoch leaves room to count on from any epoch that is accepted.
const maxEpoch = math.MaxInt64

// reader yields zeros after its first fault, so that callers check once.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.bad = nil, true
		return make([]byte, min(n, 16))
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) byte() byte      { return r.take(1)[0] }
func (r *reader) fixed32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *reader) fixed64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }
func (r *reader) tree() Tree      { return Tree(r.number(Trees - 1)) }

func (r *reader) number(limit uint64) uint64 {
	value, size := binary.Uvarint(r.rest)
	if size <= 0 || value > limit {
		r.rest, r.bad = nil, true
		return 0
	}
	r.take(size)
	return value
}

func (r *reader) time() time.Duration {
	return time.Duration(r.number(math.MaxInt64/uint64(time.Microsecond))) * time.Microsecond
}

func (r *reader) flags(set ...*bool) {
	bits := r.byte()
	for i, on := range set {
		*on = bits&(1<<i) != 0
	}
}

// readList reads a count and that many items. It is nil if there are none.
func readList[Item any](r *reader, limit uint64, item func() Item) []Item {
	count := r.number(limit)
	list := slices.Grow([]Item(nil), int(count))
	for range count {
		list = append(list, item())
	}
	return list
}

func (r *reader) prefix() netip.Prefix {
	size, bits := int(r.byte()), int(r.byte())
	address, _ := netip.AddrFromSlice(r.take(size))
	prefix := netip.PrefixFrom(address, bits)
	r.bad = r.bad || !prefix.IsValid() || prefix != prefix.Masked()
	return prefix
}

// Decode reads a datagram whose seal has been checked and taken off.
func Decode(body []byte) (*Packet, error) {
	r := reader{rest: body}
	if level := r.byte(); level != Level {
		return nil, LevelError{Theirs: level}
	}
	p := &Packet{From: Peer{ID: NodeID(r.fixed64()), Boot: BootID(r.fixed64())}, Counter: r.number(math.MaxUint64)}
	for !r.bad && len(r.rest) > 0 && r.rest[0] != partPadding {
		kind, size := r.byte(), binary.BigEndian.Uint16(r.take(2))
		part := reader{rest: r.take(int(size))}
		part.readInto(p, kind)
		r.bad = r.bad || part.bad
	}
	// A datagram may hold a join and a leave for each tree. No answer may be larger than its probe.
	if r.bad || p.From.ID == 0 || len(p.Announcements) > Trees || max(len(p.Joins), len(p.Receipts)) > 2*Trees ||
		p.Probe != nil && int(p.Probe.Size) > len(body)+sealSize {
		return nil, errMalformed
	}
	return p, nil
}

func (r *reader) readInto(p *Packet, kind byte) {
	switch kind {
	case partHello:
		p.Hello = r.hello()
	case partAnnouncement:
		if p.Announcements == nil {
			p.Announcements = make([]Announcement, 0, Trees)
		}
		p.Announcements = append(p.Announcements, r.announcement())
	case partProbe:
		p.Probe = &Probe{}
		r.flags(&p.Probe.Fast, &p.Probe.Unidentified)
		p.Probe.Sent, p.Probe.Size = r.time(), uint16(r.number(math.MaxUint16))
	case partAnswer:
		p.Answer = &Answer{}
		r.flags(&p.Answer.Padded)
		p.Answer.Sent, p.Answer.Via = r.time(), Tag(r.number(math.MaxUint32))
		if len(r.rest) > 0 {
			p.Answer.From = InterfaceTag(r.number(math.MaxUint32))
		}
	case partJoin:
		j := Join{Tree: r.tree()}
		r.flags(&j.Leave, &j.Waiting, &j.Broken)
		j.Lease, j.Sequence = uint32(r.number(math.MaxUint32)), uint32(r.number(math.MaxUint32))
		j.Digest, j.Add, j.Remove = r.fixed64(), readList(r, MaxChanges, r.prefix), readList(r, MaxChanges, r.prefix)
		p.Joins = append(p.Joins, j)
	case partReceipt:
		receipt := Receipt{Tree: r.tree()}
		r.flags(&receipt.Settled, &receipt.Unknown, &receipt.Segments)
		receipt.Lease, receipt.Sequence = uint32(r.number(math.MaxUint32)), uint32(r.number(math.MaxUint32))
		p.Receipts = append(p.Receipts, receipt)
	case partSegmentRequest:
		p.SegmentRequest = r.segmentRequest()
	case partSegmentReply:
		p.SegmentReply = r.segmentReply()
	case partShortcuts:
		p.Shortcuts = r.shortcutUpdate()
	case partPoll:
		p.Poll = r.poll()
	case partTally:
		p.Tally = r.tally()
	case partGoodbye:
		p.Goodbye = true
	}
}

func (r *reader) hello() *Hello {
	h := &Hello{Sequence: uint16(r.number(math.MaxUint16))}
	h.Heard = readList(r, MaxHeard, func() Heard { return Heard{Link: Tag(r.fixed32()), Delivery: r.byte()} })
	if len(r.rest) > 0 {
		if h.Interval = time.Duration(r.number(math.MaxUint16)) * intervalUnit; h.Interval > 0 {
			r.flags(&h.Partial, &h.Busy, &h.Troubled, &h.Tallies)
			h.Load = r.byte()
		}
	}
	return h
}

func (r *reader) announcement() Announcement {
	a := Announcement{Tree: r.tree()}
	r.flags(&a.Attached, &a.Urgent, &a.RootLost, &a.LastResort, &a.Aware)
	a.Epoch, a.Class, a.Root = Epoch(r.number(maxEpoch)), Class(r.byte()), NodeID(r.fixed64())
	a.Depth, a.Wanted = uint16(r.number(math.MaxUint16)), Epoch(r.number(maxEpoch))
	a.Parent, a.Cost = Tag(r.fixed32()), uint16(r.number(math.MaxUint16))
	a.Children, a.Neighbours = r.byte(), r.byte()
	if len(r.rest) > 0 {
		a.Ranges, a.Reached = RangeSet(r.number(math.MaxUint16)), RangeSet(r.number(math.MaxUint16))
	}
	if len(r.rest) > 0 {
		a.Failed = Tag(r.fixed32())
	}
	return a
}
