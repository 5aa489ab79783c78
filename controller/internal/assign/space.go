package assign

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// Operators type low numbers, so the first of this many parts of a range is given out last.
	rangeParts = 8
	// mostTries bounds a search of a range so vast that only a wide prefix can make it fail.
	mostTries = 1 << 16
)

func comparePrefixes(a, b netip.Prefix) int {
	return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits())
}

// space is a set of prefixes, each with a router, that can be asked about networks. The zero value is empty.
type space struct {
	// within holds those that lie in one network, by that network. The few that are wider are listed.
	within map[netip.Prefix]occupant
	wide   []occupant
	// full are the ranges in which a search has failed.
	full []netip.Prefix
}

type occupant struct {
	prefix netip.Prefix
	router *model.Router
}

// usedSpace holds all that any router has been given, still holds, announces or is connected to, even one that is off or revoked.
func usedSpace(m *model.Mesh) *space {
	var used space
	used.add(m.Network, nil)
	for _, r := range m.Routers {
		for _, p := range r.Report.Prefixes {
			if wire.Within(m.Ranges, p) && (r.Admitted() || p.Bits() >= wire.NetworkBits(p.Addr())) {
				used.add(p, r)
			}
		}
		for _, p := range r.Report.Networks {
			// One that covers a whole range is a fault of that router, and must not leave all the others with nothing.
			if wire.Within(m.Ranges, p) && !slices.Contains(m.Ranges, p) {
				used.add(p, r)
			}
		}
		for _, lan := range slices.Concat(r.Assignment.LANs, r.Report.Assignment.LANs) {
			for _, n := range lan.Networks {
				used.add(n.Prefix, r)
			}
		}
	}
	return &used
}

func (s *space) add(p netip.Prefix, r *model.Router) {
	bits := wire.NetworkBits(p.Addr())
	if p.Bits() < bits {
		s.wide = append(s.wide, occupant{p, r})
		return
	}
	if s.within == nil {
		s.within = map[netip.Prefix]occupant{}
	}
	s.within[netip.PrefixFrom(p.Addr(), bits).Masked()] = occupant{p, r}
}

// overlap returns a prefix that overlaps a network, by preference one that is no wider. It is invalid if there is none.
func (s *space) overlap(network netip.Prefix) (netip.Prefix, *model.Router) {
	found, inside := s.within[network]
	if i := slices.IndexFunc(s.wide, func(o occupant) bool { return o.prefix.Overlaps(network) }); !inside && i >= 0 {
		found = s.wide[i]
	}
	return found.prefix, found.router
}

// take adds and returns a free network from the first range that has one. It is invalid if none has.
//
// The search starts at a place that follows from the router's id. Counting upwards would give a newcomer exactly the
// network that a restored store has lost, whose router may be off. And a router that loses all records gets the same again.
func (s *space) take(spans []netip.Prefix, r *model.Router, lan string) netip.Prefix {
	digest := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, uint64(r.ID)), lan...))
	seed := binary.BigEndian.Uint64(digest[:])
	for _, span := range spans {
		spare := wire.NetworkBits(span.Addr()) - span.Bits()
		if spare < 0 || slices.Contains(s.full, span) {
			continue
		}
		count := uint64(1) << min(spare, 62)
		low := count / rangeParts
		for _, part := range [...]struct{ first, count uint64 }{{low, count - low}, {0, low}} {
			for try := range min(part.count, mostTries) {
				network := nth(span, part.first+(seed%part.count+try)%part.count)
				if taken, _ := s.overlap(network); !taken.IsValid() {
					s.add(network, r)
					return network
				}
			}
		}
		s.full = append(s.full, span)
	}
	return netip.Prefix{}
}

// nth counts a range's networks from zero.
func nth(span netip.Prefix, n uint64) netip.Prefix {
	raw := span.Addr().AsSlice()
	if span.Addr().Is4() {
		binary.BigEndian.PutUint32(raw, binary.BigEndian.Uint32(raw)|uint32(n)<<8)
	} else {
		binary.BigEndian.PutUint64(raw, binary.BigEndian.Uint64(raw)|n)
	}
	address, _ := netip.AddrFromSlice(raw)
	return netip.PrefixFrom(address, wire.NetworkBits(address))
}
