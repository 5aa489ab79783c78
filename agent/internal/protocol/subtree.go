package protocol

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// MaxSubtree bounds the prefixes that the children in one tree may claim between them.
const MaxSubtree = 1 << 15

// subtree knows which child leads to each prefix below a node.
type subtree struct {
	own, ranges []netip.Prefix

	leases []*lease
	routes map[netip.Prefix]*link
	held   map[netip.Prefix]hold
	// untold holds the prefixes that came or went since the parent was last told.
	untold map[netip.Prefix]struct{}
	claims uint64
	// wary means that others may still send here what a crashed run claimed.
	wary bool
	// grown is the revision that last added a route, and grew means that the next one will.
	grown Revision
	grew  bool
}

func newSubtree(config Config) subtree {
	return subtree{
		own:    append([]netip.Prefix{config.prefixOf(config.Self.ID)}, config.Prefixes...),
		ranges: append([]netip.Prefix{config.Network}, config.Ranges...),
		routes: map[netip.Prefix]*link{},
		held:   map[netip.Prefix]hold{},
		wary:   config.Crashed,
	}
}

func (s *subtree) has(p netip.Prefix) bool { return s.routes[p] != nil || slices.Contains(s.own, p) }

func (s *subtree) leaseOf(l *link) *lease {
	for _, held := range s.leases {
		if held.child == l {
			return held
		}
	}
	return nil
}

func (s *subtree) size() (claimed int) {
	for _, held := range s.leases {
		claimed += len(held.prefixes)
	}
	return claimed
}

// apply takes a join's changes.
func (s *subtree) apply(to *lease, add, remove []netip.Prefix, now Instant) {
	wasCircular := s.circular(to)
	for _, p := range remove {
		if to.prefixes[p] != 0 {
			delete(to.prefixes, p)
			to.digest ^= digestOf(p)
		}
	}
	for _, p := range add {
		if to.prefixes[p] == 0 {
			s.claims++
			to.prefixes[p] = s.claims
			to.digest ^= digestOf(p)
		}
	}
	changed := slices.Concat(remove, add)
	if wasCircular {
		changed = slices.AppendSeq(changed, maps.Keys(to.prefixes))
	}
	for _, p := range changed {
		s.route(p, now)
	}
}

// circular reports whether a child claims this node's own address. It then has routes from when it was
// above this node, and those lead back here.
func (s *subtree) circular(held *lease) bool { return held.prefixes[s.own[0]] != 0 }

// route gives a prefix to the latest claim: after a move, the old path may not have been withdrawn yet.
// A circular claim can close a ring only if others already send the prefix here, and then it must wait.
func (s *subtree) route(p netip.Prefix, now Instant) {
	var (
		routable  = wire.Within(s.ranges, p) && !slices.Contains(s.own, p)
		was       = s.routes[p]
		_, isHeld = s.held[p]
		next      *link
		latest    uint64
	)
	for _, l := range s.leases {
		if order := l.prefixes[p]; routable && order > latest && (l.child == was || was == nil && !isHeld && !s.wary || !s.circular(l)) {
			next, latest = l.child, order
		}
	}
	switch next {
	case was:
		return
	case nil:
		delete(s.routes, p)
		s.held[p] = hold{via: was, since: now}
	default:
		s.routes[p], s.grew = next, true
		delete(s.held, p)
	}
	s.untold[p] = struct{}{}
}

func digestOf(p netip.Prefix) uint64 {
	raw := p.Addr().As16()
	return wire.Mix(wire.Mix(binary.BigEndian.Uint64(raw[:8])+uint64(p.Bits())+1) ^ binary.BigEndian.Uint64(raw[8:]))
}
