package protocol

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// MaxSubtree bounds the prefixes that the children in one tree may claim between them.
	MaxSubtree = 1 << 15

	leaseTime = 3*renewInterval + time.Second
	// rootHold is how long a root keeps a withdrawn prefix on its old path, for the new one to be made.
	rootHold = time.Second
	// longestHold ends a hold that the parent never settles.
	longestHold = 4*time.Second + lagHops*kernelLag
	// leftHold is how long a hold keeps its path only for a parent that was left. Former parents may be
	// waiting for each other, in a ring. Where kernels lag by over quickKernel, a move needs the whole hold.
	leftHold, quickKernel = 600 * time.Millisecond, 50 * time.Millisecond
	// lagHops is for how many slow kernels, one after another, a root's hold allows.
	lagHops = 30
	// ownWait is how long a child's announcement may lag behind its join.
	ownWait = 2*kernelLag + flightTime
	// leaveWait is how long its leave may lag behind its announcement.
	leaveWait = 100 * time.Millisecond
)

// lease is a parent's record of a child.
type lease struct {
	child            *link
	number, sequence uint32
	// prefixes says when each was claimed, in the order of subtree.claims.
	prefixes map[netip.Prefix]uint64
	digest   uint64
	expires  Instant
	// joinedAt is when it began, and owned means that the child has since announced this node as its parent.
	joinedAt Instant
	owned    bool
	// disownedAt is when it announced another, if it has.
	disownedAt Instant
	// waiting means that the child is owed a settled receipt.
	waiting bool
}

// hold is a withdrawn prefix that the parent may still send this way. Passing it
// back up would be a loop, so it stays on its old path, or is unreachable if that failed.
type hold struct {
	via   *link
	since Instant
}

// subtree knows which child leads to each prefix below a node.
type subtree struct {
	own, ranges []netip.Prefix

	leases []*lease
	routes map[netip.Prefix]*link
	held   map[netip.Prefix]hold
	// untold holds the prefixes that came or went since the parent was last told.
	untold map[netip.Prefix]struct{}
	claims uint64
	// grown is the revision that last added a route.
	grown Revision
}

func newSubtree(config Config) subtree {
	address := wire.NodeAddress(config.Network, config.Self.ID)
	return subtree{
		own:    append([]netip.Prefix{netip.PrefixFrom(address, address.BitLen())}, config.Prefixes...),
		ranges: append([]netip.Prefix{config.Network}, config.Ranges...),
		routes: map[netip.Prefix]*link{},
		held:   map[netip.Prefix]hold{},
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

// add routes a prefix to the child. The latest claim wins: after a move, the
// old path may not have been withdrawn yet.
func (s *subtree) add(to *lease, p netip.Prefix) {
	if _, claimed := to.prefixes[p]; claimed {
		return
	}
	s.claims++
	to.prefixes[p] = s.claims
	to.digest ^= digestOf(p)
	if wire.Within(s.ranges, p) && !slices.Contains(s.own, p) {
		s.routes[p], s.untold[p] = to.child, struct{}{}
		delete(s.held, p)
	}
}

func (s *subtree) remove(from *lease, p netip.Prefix, now Instant) {
	if _, claimed := from.prefixes[p]; !claimed {
		return
	}
	delete(from.prefixes, p)
	from.digest ^= digestOf(p)
	if s.routes[p] != from.child {
		return
	}
	var latest uint64
	for _, other := range s.leases {
		if order := other.prefixes[p]; order > latest {
			s.routes[p], latest = other.child, order
		}
	}
	if latest == 0 {
		delete(s.routes, p)
		s.held[p], s.untold[p] = hold{via: from.child, since: now}, struct{}{}
	}
}

// cutOff makes the prefixes held on a link unreachable, and reports whether there were any.
func (s *subtree) cutOff(l *link) (changed bool) {
	for p, h := range s.held {
		if h.via == l {
			s.held[p], changed = hold{since: h.since}, true
		}
	}
	return changed
}

// settledWith reports whether the kernel has stopped sending a neighbour all that it withdrew.
func (t *tree) settledWith(l *link) bool {
	for _, h := range t.subtree.held {
		if h.via == l {
			return false
		}
	}
	return t.n.installed == t.n.revision
}

func digestOf(p netip.Prefix) uint64 {
	raw := p.Addr().As16()
	return mix(mix(binary.BigEndian.Uint64(raw[:8])+uint64(p.Bits())+1) ^ binary.BigEndian.Uint64(raw[8:]))
}

func (t *tree) receiveJoin(l *link, join wire.Join) {
	s, now := &t.subtree, t.n.now
	held := s.leaseOf(l)
	if held != nil && join.Lease < held.number {
		return
	}
	if held != nil && (join.Leave || join.Lease > held.number) {
		t.endLease(l)
		held = nil
	}
	if t.parent != nil && t.parent.peer == l.peer && !join.Leave || s.size()+len(join.Add) > MaxSubtree {
		return // the child will try again, if it still wants to
	}
	if held == nil && join.Sequence == 1 && !join.Leave {
		held = &lease{child: l, number: join.Lease, joinedAt: now, prefixes: map[netip.Prefix]uint64{}}
		s.leases = append(s.leases, held)
		if t.parent != nil && (l.liveness.expectAt != 0 || now < t.calmAt) {
			t.n.check(t.parent, true) // traffic is coming, perhaps fleeing a failure that is ours too
		}
	}
	if held != nil && join.Sequence == held.sequence+1 {
		held.sequence++
		for _, p := range join.Remove {
			s.remove(held, p, now)
		}
		for _, p := range join.Add {
			s.add(held, p)
		}
		if join.Sequence == 1 && len(join.Add) < wire.MaxChanges {
			s.cutOff(l) // what it does not claim afresh, it may no longer know
		}
		t.routesChanged()
		if len(join.Add) > 0 {
			s.grown = t.n.revision
		}
	}
	if held == nil || held.sequence != join.Sequence || held.digest != join.Digest {
		t.endLease(l)
		t.sendReceipt(l, wire.Receipt{Lease: join.Lease, Sequence: join.Sequence, Unknown: true, Settled: t.settledWith(l)})
		return
	}
	held.expires, held.waiting = now+leaseTime, join.Waiting
	t.sendReceipt(l, wire.Receipt{Lease: held.number, Sequence: held.sequence})
}

// compareLease holds a neighbour's announcement against its lease. Either end may have given the link
// up alone, and then the other would keep a route that leads nowhere, or back, until the next renewal.
func (t *tree) compareLease(l *link) {
	ours := l.announced[t.kind].Parent == nodeTag(t.n.config.Self.ID)
	switch held := t.subtree.leaseOf(l); {
	case t.n.broken == ruleCompareLease:
	case held == nil:
		if ours {
			receipt := l.dropped[t.kind]
			receipt.Unknown = true
			t.sendReceipt(l, receipt)
		}
	case ours:
		held.owned, held.disownedAt = true, 0
	case held.disownedAt == 0 && (held.owned || t.n.now >= held.joinedAt+ownWait):
		held.disownedAt = t.n.now
	}
}

// dropChild ends a lease, and sends the child nothing more, for it may send it back.
func (t *tree) dropChild(l *link) {
	t.endLease(l)
	if t.subtree.cutOff(l) {
		t.routesChanged()
	}
}

func (t *tree) sendReceipt(l *link, receipt wire.Receipt) {
	if len(l.compose().Receipts) == 2*wire.Trees {
		t.n.flush(l)
	}
	receipt.Tree = t.kind
	l.compose().Receipts = append(l.compose().Receipts, receipt)
}

func (t *tree) endLease(l *link) {
	s := &t.subtree
	held := s.leaseOf(l)
	if held == nil {
		return
	}
	l.dropped[t.kind] = wire.Receipt{Lease: held.number, Sequence: held.sequence}
	s.leases = slices.DeleteFunc(s.leases, func(other *lease) bool { return other == held })
	for p := range held.prefixes {
		s.remove(held, p, t.n.now)
	}
	t.routesChanged()
}

func (t *tree) routesChanged() {
	t.n.revision++
	t.bridge.flushes++
}

// serveChildren ends leases and holds. Holds end from the root downwards: a
// node lets a prefix go once its parent has, and any that it left, and then tells its child.
func (t *tree) serveChildren() {
	n, s := t.n, &t.subtree
	for i := len(s.leases) - 1; i >= 0; i-- {
		if held := s.leases[i]; n.due(held.expires) || held.disownedAt != 0 && n.due(held.disownedAt+leaveWait) {
			t.dropChild(held.child)
		} else if !held.owned && n.due(max(held.joinedAt, held.child.liveness.answeredAt)+ownWait) {
			n.check(held.child, false) // its answer says who its parent is
		}
	}
	settled := t.claim.settled && len(s.untold) == 0
	for p, h := range s.held {
		if settled && len(t.leaving) == 0 || t.root && len(t.leaving) == 0 && (h.via == nil || n.due(h.since+rootHold+lagHops*n.lag)) || n.due(h.since+longestHold) {
			delete(s.held, p)
			n.revision++
		} else if (settled || t.root) && len(t.leaving) > 0 && h.via != nil && n.lag <= quickKernel && n.due(h.since+leftHold) {
			s.held[p] = hold{since: h.since}
			n.revision++
		}
	}
	for _, held := range s.leases {
		if held.waiting && t.settledWith(held.child) {
			held.waiting = false
			t.sendReceipt(held.child, wire.Receipt{Lease: held.number, Sequence: held.sequence, Settled: true})
		}
	}
}
