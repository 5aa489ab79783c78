package protocol

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	leaseTime = 3*renewInterval + time.Second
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
}

// childhood is what outlasts a neighbour's leases in one tree.
type childhood struct {
	// dropped is the last lease that ended, and unsettled the receipt to send again once it is settled, if any.
	dropped, unsettled wire.Receipt
	// leftAt is when a lease last ended, or the neighbour last said that it had left.
	leftAt Instant
	// circularAt is when its claim last led back here.
	circularAt Instant
}

func (t *tree) receiveJoin(l *link, join wire.Join) {
	s, now := &t.subtree, t.n.Now
	held := s.leaseOf(l)
	if held != nil && join.Lease < held.number {
		return
	}
	if held != nil && s.circular(held) {
		l.asChild[t.kind].circularAt = now
	}
	if join.Leave {
		l.asChild[t.kind].leftAt = now
	}
	if held != nil && (join.Leave || join.Lease > held.number) {
		t.endLease(l)
		held = nil
	}
	if t.parent != nil && t.parent.Peer == l.Peer && !join.Leave || s.size()+len(join.Add) > MaxSubtree {
		return // the child will try again, if it still wants to
	}
	if held == nil && join.Sequence == 1 && !join.Leave {
		held = &lease{child: l, number: join.Lease, joinedAt: now, prefixes: map[netip.Prefix]uint64{}}
		s.leases = append(s.leases, held)
		if t.parent != nil && (l.ProbesFast() || now < t.calmAt) {
			t.parent.Check(true) // traffic is coming, perhaps fleeing a failure that is ours too
		}
	}
	if held != nil && join.Sequence == held.sequence+1 {
		held.sequence++
		s.apply(held, join.Add, join.Remove, now)
		if join.Sequence == 1 && len(join.Add) < wire.MaxChanges {
			s.cutOff(l) // what it does not claim afresh, it may no longer know
		}
		t.routesChanged()
	}
	unknown := held == nil || held.sequence != join.Sequence || held.digest != join.Digest
	if unknown {
		t.endLease(l)
	}
	if join.Broken && s.cutOff(l) {
		t.routesChanged()
	}
	if unknown {
		t.answerJoin(l, wire.Receipt{Lease: join.Lease, Sequence: join.Sequence, Unknown: true}, join.Leave)
		return
	}
	held.expires = now + leaseTime
	t.answerJoin(l, wire.Receipt{Lease: held.number, Sequence: held.sequence}, join.Waiting)
}

// answerJoin sends a receipt. A child that waits gets another once it is settled.
func (t *tree) answerJoin(l *link, receipt wire.Receipt, waits bool) {
	receipt.Settled = waits && t.settledWith(l)
	if l.asChild[t.kind].unsettled = (wire.Receipt{}); waits && !receipt.Settled {
		l.asChild[t.kind].unsettled = receipt
	}
	t.sendReceipt(l, receipt)
}

// compareLease holds a neighbour's announcement against its lease. Either end may have given the link
// up alone, and then the other would keep a route that leads nowhere, or back, until the next renewal.
func (t *tree) compareLease(l *link) {
	ours := l.announced[t.kind].Parent == nodeTag(t.n.config.Self.ID)
	switch held := t.subtree.leaseOf(l); {
	case held == nil:
		if ours {
			receipt := l.asChild[t.kind].dropped
			receipt.Unknown = true
			t.sendReceipt(l, receipt)
		}
	case ours:
		held.owned, held.disownedAt = true, 0
	case held.disownedAt == 0 && (held.owned || t.n.Now >= held.joinedAt+ownWait):
		held.disownedAt = t.n.Now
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
	if len(l.compose(neighbour.Vital).Receipts) == 2*wire.Trees {
		t.n.flush(l)
	}
	receipt.Tree = t.kind
	p := l.compose(neighbour.Vital)
	p.Receipts = append(p.Receipts, receipt)
}

func (t *tree) endLease(l *link) {
	s := &t.subtree
	held := s.leaseOf(l)
	if held == nil {
		return
	}
	l.asChild[t.kind].dropped = wire.Receipt{Lease: held.number, Sequence: held.sequence}
	s.leases = slices.DeleteFunc(s.leases, func(other *lease) bool { return other == held })
	l.asChild[t.kind].leftAt, l.asChild[t.kind].unsettled = t.n.Now, wire.Receipt{}
	for p := range held.prefixes {
		s.route(p, t.n.Now)
	}
	t.routesChanged()
}

func (t *tree) routeAll() {
	for _, held := range t.subtree.leases {
		for p := range held.prefixes {
			t.subtree.route(p, t.n.Now)
		}
		t.revise()
	}
}

func (t *tree) routesChanged() {
	t.revise()
	t.bridge.flushes++
}

func (t *tree) revise() {
	t.n.revision++
	if s := &t.subtree; s.grew {
		s.grown, s.grew = t.n.revision, false
	}
}

// serveChildren ends leases and holds, and tells the children that wait for that.
func (t *tree) serveChildren() {
	n, s := t.n, &t.subtree
	for i := len(s.leases) - 1; i >= 0; i-- {
		if held := s.leases[i]; n.Due(held.expires) || held.disownedAt != 0 && n.Due(held.disownedAt+leaveWait) {
			t.dropChild(held.child)
		} else if !held.owned && n.Due(max(held.joinedAt, held.child.AnsweredAt())+ownWait) {
			held.child.Check(false) // its answer says who its parent is
		}
	}
	if s.wary && n.Due(n.childlessAt()) {
		s.wary = false
		t.routeAll()
	}
	t.endHolds()
	for _, l := range n.links {
		if receipt := l.asChild[t.kind].unsettled; receipt.Lease != 0 && l.Up() && t.settledWith(l) {
			t.answerJoin(l, receipt, true)
		}
	}
}
