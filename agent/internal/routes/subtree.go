// Package routes keeps the routes that follow a router's place in the trees: the leases by which children claim their
// prefixes, the holds that keep a withdrawn prefix from circling, the shortcuts, and the ports of bridge mode. It is pure.
package routes

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

// MaxSubtree bounds the prefixes that the children in one tree may claim between them.
const MaxSubtree = 1 << 15

type link = adjacency.Link

// Config is fixed for the life of a [Subtree].
type Config struct {
	Kind wire.Tree
	Mode wire.Mode
	// Network holds the routers' own addresses.
	Network netip.Prefix
	// Crashed means that an earlier run may have children until ChildlessAt.
	Crashed     bool
	ChildlessAt clock.Instant
}

// Subtree knows which child leads to each prefix below a router in one tree, and tells the parent of them.
type Subtree struct {
	*clock.Clock
	table       *adjacency.Table
	kernel      *revision.Tracker
	kind        wire.Tree
	childlessAt clock.Instant
	// own begins with the router's address, and ranges with the network of those.
	own, ranges []netip.Prefix

	root bool
	// claim is on the parent, if there is one, and leaving are those on the parents that were left.
	claim   claim
	leaving []claim
	// ports is nil in route mode.
	ports *ports

	history map[*link]*childHistory
	leases  []*lease
	routes  map[netip.Prefix]*link
	held    map[netip.Prefix]hold
	// untold holds the prefixes that came or went since the parent was last told.
	untold map[netip.Prefix]struct{}
	claims uint64
	// wary means that others may still send here what a crashed run claimed.
	wary bool
	// grown is the revision that last added a route, and grew means that the next one will.
	grown revision.Number
	grew  bool
}

// NewSubtree returns that of a router with no parent, no children and no prefixes.
func NewSubtree(c Config, table *adjacency.Table, kernel *revision.Tracker) *Subtree {
	s := &Subtree{
		Clock: table.Clock, table: table, kernel: kernel, kind: c.Kind, childlessAt: c.ChildlessAt, wary: c.Crashed, ranges: []netip.Prefix{c.Network},
		history: map[*link]*childHistory{}, routes: map[netip.Prefix]*link{}, held: map[netip.Prefix]hold{},
	}
	if s.own = []netip.Prefix{s.addressOf(table.Self.ID)}; c.Mode == wire.ModeBridge {
		s.ports = &ports{}
	}
	s.claim.reset(nil, s, nil)
	return s
}

func (s *Subtree) addressOf(id wire.NodeID) netip.Prefix {
	address := wire.NodeAddress(s.ranges[0], id)
	return netip.PrefixFrom(address, address.BitLen())
}

// Configure replaces the mesh's ranges and the router's own prefixes.
func (s *Subtree) Configure(ranges, prefixes []netip.Prefix) {
	was := s.own[1:]
	if slices.Equal(ranges, s.ranges[1:]) && slices.Equal(prefixes, was) {
		return
	}
	s.ranges, s.own = append(s.ranges[:1:1], ranges...), append(s.own[:1:1], prefixes...)
	for _, p := range was {
		if !s.has(p) {
			s.held[p], s.untold[p] = hold{since: s.Now}, struct{}{}
		}
	}
	// A child may have heard of a new range first, or have claimed a prefix before this router gave it up.
	// The holds come first, so that a circular claim waits.
	s.routeAll()
	for _, p := range prefixes {
		if !slices.Contains(was, p) {
			delete(s.held, p)
			s.untold[p], s.grew = struct{}{}, true
		}
	}
	if s.kernel.Desired > 0 { // else the kernel is to be left alone
		s.revise()
	}
}

// Step ends leases and holds, and tells the parent what it lacks.
func (s *Subtree) Step() {
	s.forgetParents()
	s.serveChildren()
	s.serveParent()
	s.stepPorts()
}

// LinkFailed ends all that was routed over the link.
func (s *Subtree) LinkFailed(l *adjacency.Link) {
	for i := range s.leaving {
		s.leaving[i].lapsed = s.leaving[i].lapsed || s.leaving[i].parent == l
	}
	s.dropChild(l)
}

// LinkDropped forgets a link that will never be used again.
func (s *Subtree) LinkDropped(l *adjacency.Link) { delete(s.history, l) }

// Children counts the leases.
func (s *Subtree) Children() int { return len(s.leases) }

// Child is the link of a lease, by its index.
func (s *Subtree) Child(index int) *adjacency.Link { return s.leases[index].child }

// IsChild reports whether a lease is held over the link.
func (s *Subtree) IsChild(l *adjacency.Link) bool { return s.leaseOf(l) != nil }

// Holds reports whether a router lies below this one.
func (s *Subtree) Holds(id wire.NodeID) bool { return s.has(s.addressOf(id)) }

// Towards is the child below which a router lies, or zero.
func (s *Subtree) Towards(id wire.NodeID) neighbour.Hop {
	return adjacency.HopOf(s.routes[s.addressOf(id)])
}

// Full reports whether a further join might be refused for its size.
func (s *Subtree) Full() bool { return s.size() > MaxSubtree-wire.MaxChanges }

func (s *Subtree) has(p netip.Prefix) bool { return s.routes[p] != nil || slices.Contains(s.own, p) }

func (s *Subtree) leaseOf(l *link) *lease {
	for _, held := range s.leases {
		if held.child == l {
			return held
		}
	}
	return nil
}

func (s *Subtree) size() (claimed int) {
	for _, held := range s.leases {
		claimed += len(held.prefixes)
	}
	return claimed
}

// apply takes a join's changes.
func (s *Subtree) apply(to *lease, add, remove []netip.Prefix) {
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
		s.route(p)
	}
}

// circular reports whether a child claims this router's own address. It then has routes from when it was
// above this router, and those lead back here.
func (s *Subtree) circular(held *lease) bool { return held.prefixes[s.own[0]] != 0 }

// route gives a prefix to the latest claim: after a move, the old path may not have been withdrawn yet.
// A circular claim can close a ring only if others already send the prefix here, and then it must wait.
func (s *Subtree) route(p netip.Prefix) {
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
		s.held[p] = hold{via: was, since: s.Now}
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
