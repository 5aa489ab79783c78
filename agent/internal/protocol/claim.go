package protocol

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A released parent says nothing when it drops a lease, so one is renewed sooner there.
	renewInterval, awareRenewInterval = 8 * time.Second, 18 * time.Second
	// A join is resent quickly at first, for a repair waits on it.
	quickResend  = 20 * time.Millisecond
	quickResends = 8
	slowResend   = 250 * time.Millisecond
	leaveResends = 20
	// stallTime is how late a step must be for the neighbours to have noticed.
	stallTime = 500 * time.Millisecond
)

// claim is a child's side of a lease. One join is in flight at a time, and is
// resent until it is received.
type claim struct {
	parent *link
	// join is the latest. Once it is received, it is resent without its changes to renew the lease.
	join              wire.Join
	inFlight          bool
	accepted, settled bool
	sent              int
	sendAt            Instant
	// told is what the parent has once it has the latest join.
	told map[netip.Prefix]bool
}

// reset starts a new lease, in which the parent knows nothing.
func (c *claim) reset(parent *link, s *subtree) {
	*c = claim{parent: parent, join: wire.Join{Lease: c.join.Lease + 1}, told: map[netip.Prefix]bool{}}
	s.untold = map[netip.Prefix]struct{}{}
	for _, p := range slices.AppendSeq(slices.Clone(s.own), maps.Keys(s.routes)) {
		s.untold[p] = struct{}{}
	}
}

// moveClaim follows a change of parent.
func (t *tree) moveClaim() {
	if old := t.claim; old.parent != nil && old.join.Sequence > 0 {
		t.leaving = append(t.leaving, claim{parent: old.parent, join: wire.Join{Lease: old.join.Lease, Leave: true}})
	}
	t.claim.reset(t.parent, &t.subtree)
	if t.parent == nil {
		return
	}
	t.leaving = slices.DeleteFunc(t.leaving, func(old claim) bool { return old.parent == t.parent })
	t.n.check(t.parent, false)
	// Whatever the new parent claimed as a child is out of date, and would come straight back.
	for _, l := range t.n.links {
		if l.peer == t.parent.peer {
			t.endLease(l)
		}
	}
}

func (t *tree) serveParent() {
	n, c := t.n, &t.claim
	if n.config.Mode == wire.ModeBridge && !t.mayJoin() {
		return
	}
	t.leaving = slices.DeleteFunc(t.leaving, func(old claim) bool { return !old.parent.up || old.sent == leaveResends })
	for i := range t.leaving {
		t.resend(&t.leaving[i])
	}
	if c.parent == nil {
		clear(t.subtree.untold)
		return
	}
	// The parent will send packets as soon as it is told, so the kernel must know the way on.
	if !c.inFlight && n.installed >= t.subtree.grown {
		c.gather(&t.subtree)
	}
	waiting := len(t.subtree.held) > 0
	if c.join.Waiting = waiting; c.inFlight || c.accepted && n.due(c.sendAt) {
		c.inFlight = true
		t.resend(c)
	}
}

// gather starts the next join, if the parent is behind.
func (c *claim) gather(s *subtree) {
	if len(s.untold) == 0 {
		return
	}
	join := &c.join
	// In order, so that a run can be repeated.
	for _, p := range slices.SortedFunc(maps.Keys(s.untold), netip.Prefix.Compare) {
		if len(join.Add)+len(join.Remove) == wire.MaxChanges {
			break
		}
		delete(s.untold, p)
		switch has := s.has(p); {
		case has == c.told[p]:
			continue
		case has:
			c.told[p], join.Add = true, append(join.Add, p)
		default:
			delete(c.told, p)
			join.Remove = append(join.Remove, p)
		}
		join.Digest ^= digestOf(p)
	}
	if len(join.Add)+len(join.Remove) > 0 {
		join.Sequence++
		c.inFlight, c.settled, c.sent, c.sendAt = true, false, 0, 0
	} else if len(s.held) > 0 {
		c.sendAt = 0
	}
}

func (t *tree) resend(c *claim) {
	n, l := t.n, c.parent
	if !n.due(c.sendAt) {
		return
	}
	changes := len(c.join.Add) + len(c.join.Remove)
	for _, other := range l.compose().Joins {
		changes += len(other.Add) + len(other.Remove)
	}
	if changes > wire.MaxChanges {
		n.flush(l)
	}
	c.join.Tree = t.kind
	l.compose().Joins = append(l.compose().Joins, c.join)

	c.sent++
	c.sendAt = n.after(l.resendGap(c.sent))
	if c.sent > 2 && !c.join.Leave {
		n.check(l, false)
	}
}

func (t *tree) receiveReceipt(l *link, receipt wire.Receipt) {
	n, c := t.n, &t.claim
	if i := slices.IndexFunc(t.leaving, func(old claim) bool { return old.parent == l && old.join.Lease == receipt.Lease }); i >= 0 && receipt.Unknown {
		t.leaving[i].sendAt = n.now + slowResend // ask again, until it is settled
		if receipt.Settled {
			t.leaving = slices.Delete(t.leaving, i, i+1)
		}
	}
	// Lease 0 is from a parent that remembers none.
	if current := receipt.Lease == c.join.Lease && receipt.Sequence == c.join.Sequence; c.parent != l || !current && (receipt.Lease != 0 || !c.accepted) {
		return
	}
	if receipt.Unknown {
		c.reset(l, &t.subtree)
		return
	}
	c.join.Add, c.join.Remove = nil, nil
	c.inFlight, c.accepted, c.sent = false, true, 0
	c.settled = c.settled || receipt.Settled
	if c.sendAt = n.now + n.roughly(renewInterval); l.announced[wire.Backbone].Aware {
		c.sendAt = n.now + n.roughly(awareRenewInterval)
	}
	if len(t.subtree.held) > 0 && !c.settled {
		c.sendAt = n.now + 2*slowResend // in case the settled receipt is lost
	}
}

func (l *link) resendGap(sent int) time.Duration {
	if sent > quickResends {
		return slowResend
	}
	return max(quickResend, min(l.liveness.delay.timeout(), slowResend))
}

// recoverFromStall renews the leases, which the parents may have given up. A released parent would not say so.
func (n *Node) recoverFromStall(now Instant) {
	for _, t := range n.trees {
		if n.broken != ruleCompareLease {
			t.claim.sendAt = now + relaxedSpacing // once its probes are answered
		}
	}
}
