package wire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
)

// Limits on a router's shortcuts, which bound its table and their messages whatever the mesh's size.
const (
	MaxShortcuts        = 48
	MaxShortcutPrefixes = 256
	// maxWayTags leaves room for an old plan's ways, while they are let go, and for the router itself.
	maxWayTags = 2*MaxShortcuts + 1
)

// Shortcut leads to another router's prefixes more directly than the backbone.
type Shortcut struct {
	To       NodeID         `cbor:"1,keyasint"`
	Via      NodeID         `cbor:"2,keyasint"`
	Prefixes []netip.Prefix `cbor:"3,keyasint"`
}

// WayTag names a destination with its prefixes, so that no way leads to a router for one that it has given up.
func WayTag(to NodeID, prefixes []netip.Prefix) Tag {
	w := writer(binary.BigEndian.AppendUint64(nil, uint64(to)))
	w.prefixes(slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare))
	return Tag(crc32.ChecksumIEEE(w))
}

// Ways is all that a router has to tell one neighbour of shortcuts. The lists are in order.
type Ways struct {
	// Sequence rises with each change, and Heard is the last that the sender had from the neighbour.
	Sequence, Heard uint32
	// Confirm asks for an answer.
	Confirm bool
	// Lost says that the sender has no route for some way that the neighbour uses, as it took the link for dead.
	Lost bool
	// The sender Wants these by way of the neighbour, may still be sending it those that it Uses, and Offers these to it.
	Wants, Uses, Offers []Tag
}

func (w *writer) ways(ways *Ways) {
	w.flags(ways.Confirm, ways.Lost)
	w.number(uint64(ways.Sequence))
	w.number(uint64(ways.Heard))
	for _, list := range [...][]Tag{ways.Wants, ways.Uses, ways.Offers} {
		w.number(uint64(len(list)))
		for _, tag := range list {
			w.fixed32(uint32(tag))
		}
	}
}

func (r *reader) ways() *Ways {
	ways := &Ways{}
	r.flags(&ways.Confirm, &ways.Lost)
	ways.Sequence, ways.Heard = uint32(r.number(1<<32-1)), uint32(r.number(1<<32-1))
	for _, list := range [...]*[]Tag{&ways.Wants, &ways.Uses, &ways.Offers} {
		*list = readList(r, maxWayTags, func() Tag { return Tag(r.fixed32()) })
	}
	return ways
}

func checkShortcuts(ways []Shortcut) error {
	prefixes := 0
	for _, way := range ways {
		prefixes += len(way.Prefixes)
	}
	return errors.Join(atMost("shortcuts", len(ways), MaxShortcuts), atMost("prefixes of shortcuts", prefixes, MaxShortcutPrefixes))
}
