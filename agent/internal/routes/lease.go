package routes

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	leaseTime = 3*shortRenewal + time.Second
	// ownWait is how long a child's announcement may lag behind its join.
	ownWait = 2*revision.MostLag + adjacency.FlightTime
	// leaveWait is how long its leave may lag behind its announcement.
	leaveWait = 100 * time.Millisecond
)

// lease is a parent's record of a child.
type lease struct {
	child            *link
	number, sequence uint32
	// prefixes says when each was claimed, in the order of Subtree.claims.
	prefixes map[netip.Prefix]uint64
	digest   uint64
	expires  clock.Instant
	// joinedAt is when it began, and owned means that the child has since announced this router as its parent.
	joinedAt clock.Instant
	owned    bool
	// disownedAt is when it announced another, if it has.
	disownedAt clock.Instant
	// segments are the further ones that it has been granted, in bridge mode.
	segments []wire.SegmentTunnel
}

// childHistory is what outlasts a neighbour's leases in one tree.
type childHistory struct {
	// dropped is the last lease that ended, and unsettled the receipt to send again once it is settled, if any.
	dropped, unsettled wire.Receipt
	// leftAt is when a lease last ended, or the neighbour last said that it had left.
	leftAt clock.Instant
	// circularAt is when its claim last led back here.
	circularAt clock.Instant
}

func (s *Subtree) historyOf(l *link) *childHistory {
	if s.history[l] == nil {
		s.history[l] = &childHistory{}
	}
	return s.history[l]
}

// ReceiveJoin takes a child's message. Repairing says that some router has just lost its parent.
func (s *Subtree) ReceiveJoin(l *adjacency.Link, join wire.Join, repairing bool) {
	now := s.Now
	held := s.leaseOf(l)
	if held != nil && join.Lease < held.number {
		return
	}
	if held != nil && s.circular(held) {
		s.historyOf(l).circularAt = now
	}
	if join.Leave {
		s.historyOf(l).leftAt = now
	}
	if held != nil && (join.Leave || join.Lease > held.number) {
		s.endLease(l)
		held = nil
	}
	if s.claim.parent != nil && s.claim.parent.Peer == l.Peer && !join.Leave || s.size()+len(join.Add) > MaxSubtree {
		return // the child will try again, if it still wants to
	}
	if held == nil && join.Sequence == 1 && !join.Leave {
		held = &lease{child: l, number: join.Lease, joinedAt: now, prefixes: map[netip.Prefix]uint64{}}
		s.leases = append(s.leases, held)
		if s.claim.parent != nil && (l.ProbesFast() || repairing) {
			s.claim.parent.Check(true) // traffic is coming, perhaps fleeing a failure that is ours too
		}
	}
	if held != nil && join.Sequence == held.sequence+1 {
		held.sequence++
		s.apply(held, join.Add, join.Remove)
		if join.Sequence == 1 && len(join.Add) < wire.MaxChanges {
			s.cutOff(l) // what it does not claim afresh, it may no longer know
		}
		s.routesChanged()
	}
	unknown := held == nil || held.sequence != join.Sequence || held.digest != join.Digest
	if unknown {
		s.endLease(l)
	}
	if join.Broken && s.cutOff(l) {
		s.routesChanged()
	}
	if unknown {
		s.answerJoin(l, wire.Receipt{Lease: join.Lease, Sequence: join.Sequence, Unknown: true}, join.Leave)
		return
	}
	held.expires = now + leaseTime
	s.answerJoin(l, wire.Receipt{Lease: held.number, Sequence: held.sequence}, join.Waiting)
}

// answerJoin sends a receipt. A child that waits gets another once it is settled.
func (s *Subtree) answerJoin(l *link, receipt wire.Receipt, waits bool) {
	receipt.Settled = waits && s.settledWith(l)
	if s.historyOf(l).unsettled = (wire.Receipt{}); waits && !receipt.Settled {
		s.historyOf(l).unsettled = receipt
	}
	s.sendReceipt(l, receipt)
}

// CompareLease holds a neighbour's announcement against its lease. Either end may have given the link
// up alone, and then the other would keep a route that leads nowhere, or back, until the next renewal.
func (s *Subtree) CompareLease(l *adjacency.Link) {
	ours := s.table.NamesUs(l, s.kind)
	switch held := s.leaseOf(l); {
	case held == nil:
		if ours {
			receipt := s.historyOf(l).dropped
			receipt.Unknown = true
			s.sendReceipt(l, receipt)
		}
	case ours:
		held.owned, held.disownedAt = true, 0
	case held.disownedAt == 0 && (held.owned || s.Now >= held.joinedAt+ownWait):
		held.disownedAt = s.Now
	}
}

// dropChild ends a lease, and sends the child nothing more, for it may send it back.
func (s *Subtree) dropChild(l *link) {
	s.endLease(l)
	if s.cutOff(l) {
		s.routesChanged()
	}
}

func (s *Subtree) sendReceipt(l *link, receipt wire.Receipt) {
	if len(l.Compose(neighbour.Vital).Receipts) == 2*wire.Trees {
		s.table.Flush(l)
	}
	receipt.Tree, receipt.Segments = s.kind, s.ports != nil
	p := l.Compose(neighbour.Vital)
	p.Receipts = append(p.Receipts, receipt)
}

func (s *Subtree) endLease(l *link) {
	held := s.leaseOf(l)
	if held == nil {
		return
	}
	s.historyOf(l).dropped = wire.Receipt{Lease: held.number, Sequence: held.sequence}
	s.leases = slices.DeleteFunc(s.leases, func(other *lease) bool { return other == held })
	s.historyOf(l).leftAt, s.historyOf(l).unsettled = s.Now, wire.Receipt{}
	for p := range held.prefixes {
		s.route(p)
	}
	s.routesChanged()
}

func (s *Subtree) routeAll() {
	for _, held := range s.leases {
		for p := range held.prefixes {
			s.route(p)
		}
		s.revise()
	}
}

func (s *Subtree) routesChanged() {
	if s.revise(); s.ports != nil {
		s.ports.flushes++
	}
}

func (s *Subtree) revise() {
	if next := s.kernel.Revise(); s.grew {
		s.grown, s.grew = next, false
	}
}

// serveChildren ends leases and holds, and tells the children that wait for that.
func (s *Subtree) serveChildren() {
	for i := len(s.leases) - 1; i >= 0; i-- {
		if held := s.leases[i]; s.Due(held.expires) || held.disownedAt != 0 && s.Due(held.disownedAt+leaveWait) {
			s.dropChild(held.child)
		} else if !held.owned && s.Due(max(held.joinedAt, held.child.AnsweredAt())+ownWait) {
			held.child.Check(false) // its answer says who its parent is
		}
	}
	if s.wary && s.Due(s.childlessAt) {
		s.wary = false
		s.routeAll()
	}
	s.endHolds()
	for _, l := range s.table.Links {
		if h := s.history[l]; h != nil && h.unsettled.Lease != 0 && l.Up() && s.settledWith(l) {
			s.answerJoin(l, h.unsettled, true)
		}
	}
}
