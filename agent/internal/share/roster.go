package share

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// In bridge mode a router has no prefix by which a gateway could know its clients. So its tallies name those that are busy.

const (
	// A router names at most namedAtOnce in a tally, and each again after renaming. A gateway forgets one after rosterMemory.
	namedAtOnce            = 4
	renaming, rosterMemory = 10 * time.Second, 2 * time.Minute
)

// roster is whose each address is, as a gateway has been told or as a router has said.
type roster map[netip.Addr]entry

type entry struct {
	router wire.NodeID
	at     clock.Instant
}

// note reports whether that is news.
func (r roster) note(now clock.Instant, hosts []wire.Host) (news bool) {
	for _, h := range hosts {
		if was := r[h.Address]; was.router != 0 || len(r) < wire.MaxSharedPrefixes {
			news = news || was.router != h.Router
			r[h.Address] = entry{h.Router, now}
		}
	}
	return news
}

// forget reports whether any was older than that.
func (r roster) forget(before clock.Instant) bool {
	count := len(r)
	maps.DeleteFunc(r, func(_ netip.Addr, e entry) bool { return e.at < before })
	return len(r) < count
}

// name picks, from a router's own talkers, the busiest that it has not named of late.
func (r roster) name(now clock.Instant, self wire.NodeID, talkers map[netip.Addr]float64) (hosts []wire.Host) {
	for r.forget(now - renaming); len(hosts) < namedAtOnce; {
		var busiest netip.Addr
		for address, bytes := range talkers {
			if r[address].router != self && bytes > talkers[busiest] {
				busiest = address
			}
		}
		if !busiest.IsValid() {
			break
		}
		hosts, r[busiest] = append(hosts, wire.Host{Router: self, Address: busiest}), entry{self, now}
	}
	return hosts
}

// members gives each router its hosts, after its own address, by which the kernel knows its share.
func (r roster) members(weighed []wire.Member, network netip.Prefix) (members []wire.Member) {
	single := func(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
	for address, e := range r {
		is := func(m wire.Member) bool { return m.ID == e.router }
		i := slices.IndexFunc(members, is)
		if i < 0 {
			i, members = len(members), append(members, wire.Member{ID: e.router, Weight: 1, Prefixes: []netip.Prefix{single(wire.NodeAddress(network, e.router))}})
			if known := slices.IndexFunc(weighed, is); known >= 0 {
				members[i].Weight = weighed[known].Weight
			}
		}
		members[i].Prefixes = append(members[i].Prefixes, single(address))
	}
	return members
}
