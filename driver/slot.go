package driver

import (
	"errors"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Slot tells one segment's tunnels, table and stand-in from another's, on one router. The main segment's is zero.
//
// Every table sees the frames of every bridge, and not every kernel can say which bridge that is.
// So a rule must go by [Slot.tunnels], or by the names of the clients' ports.
type Slot uint8

// MaxSlot is the highest.
const MaxSlot = 16

const slots = 1 + MaxSlot

func (s Slot) suffix() string {
	if s == 0 {
		return ""
	}
	return strconv.Itoa(int(s))
}

// StandIn names the bridge that joins a segment's tunnels on a router that has no bridge for it.
func (s Slot) StandIn() string { return "copse-standin" + s.suffix() }

func (s Slot) table() nftTable { return nftTable{bridgeTable.family, bridgeTable.name + s.suffix()} }

func (s Slot) group() int { return linkGroup + int(s) }

// tunnels matches the segment's, by the key of either the incoming or the outgoing port's group.
func (s Slot) tunnels(key int32) steps {
	return steps{loadMeta(key), equal(nl.Uint32Attr(uint32(s.group())))}
}

func (t nftTable) isOfSegment() bool {
	for s := range Slot(slots) {
		if t == s.table() {
			return true
		}
	}
	return false
}

// bySlot lists the main segment and the further ones. A free slot has no name.
func (b Bridge) bySlot() *[slots]Bridge {
	all := &[slots]Bridge{b}
	for _, further := range b.Further {
		all[further.Slot] = further
	}
	return all
}

// vacate removes the table of a slot that no segment has, and leaves its stand-in to [Driver.Sweep].
func (d *Driver) vacate(s Slot, links linkList) error {
	if l := links.named(s.StandIn()); l != nil && l.marked {
		d.retired = append(d.retired, l.name)
	}
	if d.vacant[s] {
		return nil
	}
	err := d.nft.clear(s.table())
	d.bridges[s], d.vacant[s] = Bridge{}, err == nil
	return err
}

func (d *Driver) clearSegmentTables() (err error) {
	for s := range Slot(slots) {
		err = errors.Join(err, d.nft.clear(s.table()))
	}
	return err
}

// aloofRequests keep a router out of a segment that it only relays. The kernel would answer there for any of its addresses.
func (s Slot) aloofRequests() []*nl.NetlinkRequest {
	const chain = "local"
	t := s.table()
	return []*nl.NetlinkRequest{
		t.hook(chain, "filter", unix.NF_INET_LOCAL_IN, filterPriority),
		t.rule(chain, slices.Concat(s.tunnels(unix.NFT_META_IIFGROUP), steps{loadMeta(unix.NFT_META_PROTOCOL), unequal(be16(agentsEtherType))}, dropIt)...),
	}
}
