package driver

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/lean"
)

// sorter is the u32 filter that finds a packet's class. It has a hash table for each length of prefix, and tries the longest first.
type sorter struct {
	way    direction
	owners map[netip.Prefix]slot
	// cover is a few prefixes that hold all of those, so that a real interface needs no tables.
	cover []netip.Prefix
	// tables has all that were made, and whether each is in use. The kernel is slow to let go of one, so they stay.
	tables map[sorterTable]bool
	// entries has the handle of each one's first node.
	entries map[sorterEntry]uint32
}

// sorterTable is for prefixes of one family and length. It hashes one byte, so many back from their last.
type sorterTable struct {
	length netip.Prefix
	back   int
}

// mostBack keeps a table's number below those that the kernel gives out, which start at rootTable.
const (
	mostBack  = 11
	rootTable = 0x800 << 20
)

type sorterEntry struct {
	table  sorterTable
	prefix netip.Prefix
	slot   slot
}

// sorterNode leads to a class or to a table.
type sorterNode struct {
	handle, class, table uint32
	selector             []byte
}

// lengthOf stands for a prefix's family and length.
func lengthOf(p netip.Prefix) netip.Prefix {
	if p.Addr().Is4() {
		return netip.PrefixFrom(netip.IPv4Unspecified(), p.Bits())
	}
	return netip.PrefixFrom(netip.IPv6Unspecified(), p.Bits())
}

// number is lower for a longer prefix.
func (t sorterTable) number() uint32 {
	rank := 32 - t.length.Bits()
	if t.length.Addr().Is6() {
		rank = 33 + 128 - t.length.Bits()
	}
	return uint32(1 + rank*(mostBack+1) + t.back)
}

func (t sorterTable) hashedByte() int { return max(0, t.length.Bits()-1)/8 - t.back }

func (t sorterTable) bucket(p netip.Prefix) uint32 {
	raw, at := p.Addr().As16(), t.hashedByte()
	return uint32(raw[16-p.Addr().BitLen()/8+at] >> t.spareBits())
}

// spareBits are those of the hashed byte that lie beyond the prefix.
func (t sorterTable) spareBits() int { return max(0, 8*(t.hashedByte()+1)-t.length.Bits()) }

// tableFor hashes the last byte, unless another spreads the prefixes much better.
func tableFor(length netip.Prefix, prefixes []netip.Prefix) (best sorterTable) {
	const short = 4
	shortest := 0
	for t := (sorterTable{length: length}); t.back <= mostBack && t.hashedByte() >= 0; t.back++ {
		var sizes [256]int
		for _, p := range prefixes {
			sizes[t.bucket(p)]++
		}
		if longest := max(slices.Max(sizes[:]), short); t.back == 0 || 2*longest <= shortest {
			best, shortest = t, longest
		}
	}
	return best
}

// link is the node of the root table that leads to t.
func (s *sorter) link(t sorterTable) sorterNode {
	version, at := u32Key{mask: 0xf << 28, value: 4 << 28}, t.hashedByte()
	if t.length.Addr().Is6() {
		version.value = 6 << 28
	}
	hash := u32Key{offset: addressOffset(t.length, s.way == up) + at&^3, mask: uint32(byte(0xff)<<t.spareBits()) << (24 - 8*(at&3))}
	return sorterNode{handle: rootTable | t.number(), table: t.number() << 20, selector: selector(&hash, version)}
}

// nodes has the one for small packets first.
func (s *sorter) nodes(e sorterEntry, handle uint32) []sorterNode {
	keys, isSmall := prefixKeys(e.prefix, s.way == up), u32Key{mask: 0x10000 - smallPacket}
	if e.prefix.Addr().Is6() { // its length leaves out the header
		isSmall = u32Key{offset: 4, mask: isSmall.mask << 16}
	}
	return []sorterNode{
		{handle: handle, class: e.slot.small(), selector: selector(nil, append(keys, isSmall)...)},
		{handle: handle + 1, class: e.slot.large(), selector: selector(nil, keys...)},
	}
}

func (s *sorter) eachNode(visit func(sorterNode)) {
	for t, used := range s.tables {
		if used {
			visit(s.link(t))
		}
	}
	for e, handle := range s.entries {
		for _, n := range s.nodes(e, handle) {
			visit(n)
		}
	}
}

func sorterFilter(index int, handle uint32) tcObject {
	return tcObject{link: index, handle: handle, parent: htbHandle, priority: 1, protocol: unix.ETH_P_ALL, kind: "u32"}
}

func (d *Driver) addNodes(index int, nodes ...sorterNode) error {
	for _, n := range nodes {
		leads := number(nl.TCA_U32_CLASSID, int(n.class))
		if n.table != 0 {
			leads = number(nl.TCA_U32_LINK, int(n.table))
		}
		settings := options(number(nl.TCA_U32_HASH, int(n.handle&^0xfff)), octets(nl.TCA_U32_SEL, n.selector...), leads)
		if err := d.tc(unix.RTM_NEWTFILTER, exclusively, sorterFilter(index, n.handle), settings); err != nil {
			return err
		}
	}
	return nil
}

func (d *Driver) deleteNodes(index int, nodes ...sorterNode) error {
	for _, n := range slices.Backward(nodes) {
		if err := d.tc(unix.RTM_DELTFILTER, 0, sorterFilter(index, n.handle)); err != nil {
			return err
		}
	}
	return nil
}

// setSorter adds before it deletes, so a packet of a share that stays always finds it.
func (d *Driver) setSorter(s *sorter, index int, way direction, owners map[netip.Prefix]slot) error {
	if maps.Equal(s.owners, owners) {
		return nil
	}
	if s.tables == nil {
		*s = sorter{way: way, tables: map[sorterTable]bool{}}
	}
	all, byLength := make([]netip.Prefix, 0, len(owners)), map[netip.Prefix][]netip.Prefix{}
	for p := range owners {
		all, byLength[lengthOf(p)] = append(all, p), append(byLength[lengthOf(p)], p)
	}
	taken := map[uint32]bool{}
	for _, handle := range s.entries {
		taken[handle] = true
	}
	tables, entries := map[sorterTable]bool{}, map[sorterEntry]uint32{}
	for length, prefixes := range byLength {
		t := tableFor(length, prefixes)
		linked, made := s.tables[t]
		if tables[t] = true; !made {
			if err := d.tc(unix.RTM_NEWTFILTER, exclusively, sorterFilter(index, t.number()<<20), options(number(nl.TCA_U32_DIVISOR, 256))); err != nil {
				return needingTC("cls_u32", err)
			}
		}
		for _, p := range prefixes {
			e := sorterEntry{t, p, owners[p]}
			if entries[e] = s.entries[e]; entries[e] != 0 {
				continue
			}
			handle := t.number()<<20 | t.bucket(p)<<12 | 2
			for taken[handle] {
				if handle += 2; handle&0xfff == 0 {
					return fmt.Errorf("too many prefixes are like %s", p)
				}
			}
			entries[e], taken[handle] = handle, true
			if err := d.addNodes(index, s.nodes(e, handle)...); err != nil {
				return err
			}
		}
		if !linked {
			if err := d.addNodes(index, s.link(t)); err != nil {
				return err
			}
		}
	}
	var stale []sorterNode
	for e, handle := range s.entries {
		if entries[e] == 0 {
			stale = append(stale, s.nodes(e, handle)...)
		}
	}
	for t, linked := range s.tables {
		if !tables[t] {
			if tables[t] = false; linked {
				stale = append(stale, s.link(t))
			}
		}
	}
	s.owners, s.cover, s.tables, s.entries = owners, coverOf(all), tables, entries
	return d.deleteNodes(index, stale...)
}

// outermost sorts the prefixes in place, and drops those that lie in others.
func outermost(prefixes []netip.Prefix) []netip.Prefix {
	lean.Sort(prefixes, netip.Prefix.Compare)
	kept := prefixes[:0]
	for _, p := range prefixes {
		if len(kept) == 0 || !kept[len(kept)-1].Overlaps(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// mostInCover is for each family. Every packet on a tapped interface is compared with them.
const mostInCover = 8

// coverOf shortens the prefixes until they are few. A packet in no share that it takes in goes straight through the IFB.
func coverOf(prefixes []netip.Prefix) (cover []netip.Prefix) {
	prefixes = outermost(prefixes)
	for _, is4 := range []bool{true, false} {
		shortened := func(bits int) (few []netip.Prefix) {
			for _, p := range prefixes {
				if p, _ = p.Addr().Prefix(min(bits, p.Bits())); p.Addr().Is4() == is4 && len(few) <= mostInCover && !slices.Contains(few, p) {
					few = append(few, p)
				}
			}
			return few
		}
		cover = append(cover, shortened(sort.Search(128, func(bits int) bool { return len(shortened(bits+1)) > mostInCover }))...)
	}
	return cover
}
