package wire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/lean"
)

// Limits on a router's shortcuts, which bound its table and their messages whatever the mesh's size.
const (
	MaxShortcuts        = 48
	MaxShortcutPrefixes = 256
	// maxShortcutTags leaves room for an old plan's shortcuts, while they are let go, and for the router itself.
	maxShortcutTags = 2*MaxShortcuts + 1
)

// Shortcut leads to another router's prefixes more directly than the backbone.
type Shortcut struct {
	To       NodeID         `cbor:"1,keyasint"`
	Via      NodeID         `cbor:"2,keyasint"`
	Prefixes []netip.Prefix `cbor:"3,keyasint"`
}

// ShortcutTag names a destination with its prefixes, so that no shortcut leads to a router for one that it has given up.
func ShortcutTag(to NodeID, prefixes []netip.Prefix) Tag {
	w := writer(binary.BigEndian.AppendUint64(nil, uint64(to)))
	prefixes = slices.Clone(prefixes)
	lean.Sort(prefixes, netip.Prefix.Compare)
	w.prefixes(prefixes)
	return Tag(crc32.ChecksumIEEE(w))
}

// ShortcutUpdate is all that a router has to tell one neighbour of shortcuts. The lists are in order.
type ShortcutUpdate struct {
	// Sequence rises with each change, and Heard is the last that the sender had from the neighbour.
	Sequence, Heard uint32
	// Confirm asks for an answer.
	Confirm bool
	// Lost says that the sender has no route for some shortcut that the neighbour uses, as it took the link for dead.
	Lost bool
	// Dropping says that the sender refuses the packets of a shortcut until it has the answer, which lets it give that up.
	Dropping bool
	// The sender Wants these through the neighbour, may still be sending it those that it Uses, and Offers these to it.
	Wants, Uses, Offers []Tag
}

func (w *writer) shortcutUpdate(update *ShortcutUpdate) {
	w.flags(update.Confirm, update.Lost, update.Dropping)
	w.number(uint64(update.Sequence))
	w.number(uint64(update.Heard))
	for _, list := range [...][]Tag{update.Wants, update.Uses, update.Offers} {
		w.number(uint64(len(list)))
		for _, tag := range list {
			w.fixed32(uint32(tag))
		}
	}
}

func (r *reader) shortcutUpdate() *ShortcutUpdate {
	update := &ShortcutUpdate{}
	r.flags(&update.Confirm, &update.Lost, &update.Dropping)
	update.Sequence, update.Heard = uint32(r.number(1<<32-1)), uint32(r.number(1<<32-1))
	for _, list := range [...]*[]Tag{&update.Wants, &update.Uses, &update.Offers} {
		*list = readList(r, maxShortcutTags, func() Tag { return Tag(r.fixed32()) })
	}
	return update
}

func checkShortcuts(shortcuts []Shortcut) error {
	prefixes := 0
	for _, shortcut := range shortcuts {
		prefixes += len(shortcut.Prefixes)
	}
	return errors.Join(atMost("shortcuts", len(shortcuts), MaxShortcuts), atMost("prefixes of shortcuts", prefixes, MaxShortcutPrefixes))
}
