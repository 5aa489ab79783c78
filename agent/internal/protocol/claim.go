package protocol

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A released parent says nothing when it drops a lease, so one is renewed sooner there.
	renewInterval, awareRenewInterval = 8 * time.Second, 18 * time.Second
	// A join is resent quickly at first, for a repair waits on it.
	quickResend  = 20 * time.Millisecond
	quickResends = 8
	slowResend   = 250 * time.Millisecond
	leaveResends = int(longestHold / slowResend)
	// stallTime is how late a step must be for the neighbours to have noticed.
	stallTime = 500 * time.Millisecond
)

// claim is a child's side of a lease. One join is in flight at a time, and is
// resent until it is received.
type claim struct {
	parent *link
	// join is the latest. Once it is received, it is resent without its changes to renew the lease.
	join               wire.Join
	inFlight, accepted bool
	sent               int
	sendAt             Instant
	// told is what the parent has once it has the latest join.
	told map[netip.Prefix]bool
	// withdrawn is what else it may still send here, until it says that it is settled.
	withdrawn map[netip.Prefix]bool
	// lapsed means that the link to a parent that was left has failed, though perhaps only at this end.
	lapsed bool
}

// relies reports whether the parent may be sending a prefix's packets here.
func (c *claim) relies(p netip.Prefix) bool { return c.told[p] || c.withdrawn[p] }

// waits reports whether a hold waits for the parent.
func (c *claim) waits(s *subtree) bool {
	for p := range c.withdrawn {
		if _, held := s.held[p]; held {
			return true
		}
	}
	return false
}

// noticeBreak hurries the news that a hold which waits for the parent has lost its path.
func (c *claim) noticeBreak(s *subtree) {
	broken := false
	for p := range c.withdrawn {
		h, held := s.held[p]
		broken = broken || held && h.via == nil
	}
	if broken && !c.join.Broken {
		c.sendAt = 0
	}
	c.join.Broken = broken
}

// withdrawAll returns all that the parent may be sending here.
func (c *claim) withdrawAll() map[netip.Prefix]bool {
	maps.Copy(c.withdrawn, c.told)
	return c.withdrawn
}

// reset starts a new lease, in which the parent knows nothing.
func (c *claim) reset(parent *link, s *subtree, withdrawn map[netip.Prefix]bool) {
	*c = claim{parent: parent, join: wire.Join{Lease: c.join.Lease + 1}, told: map[netip.Prefix]bool{}, withdrawn: withdrawn}
	s.untold = map[netip.Prefix]struct{}{}
	for _, p := range slices.AppendSeq(slices.Clone(s.own), maps.Keys(s.routes)) {
		s.untold[p] = struct{}{}
	}
}

// moveClaim follows a change of parent.
func (t *tree) moveClaim() {
	if old := t.claim; old.parent != nil && len(old.withdrawAll()) > 0 {
		t.leaving = append(t.leaving, claim{parent: old.parent, join: wire.Join{Lease: old.join.Lease, Leave: true}, withdrawn: old.withdrawn})
	}
	t.claim.reset(t.parent, &t.subtree, map[netip.Prefix]bool{})
	if t.parent == nil {
		return
	}
	if i := slices.IndexFunc(t.leaving, func(old claim) bool { return old.parent == t.parent }); i >= 0 {
		t.claim.withdrawn = t.leaving[i].withdrawn
		t.leaving = slices.Delete(t.leaving, i, i+1)
	}
	t.parent.Check(false)
	// Whatever the new parent claimed as a child is out of date, and would come straight back.
	for _, l := range t.n.links {
		if l.Peer == t.parent.Peer {
			t.endLease(l)
		}
	}
}

// forgetParents gives up on those that were left, and must have let go.
func (t *tree) forgetParents() {
	t.leaving = slices.DeleteFunc(t.leaving, func(old claim) bool {
		return old.sent == leaveResends || !t.n.mayStillSend(old.parent)
	})
}

func (t *tree) serveParent() {
	n, c := t.n, &t.claim
	if n.config.Mode == wire.ModeBridge && !t.mayJoin() {
		return
	}
	for i := range t.leaving {
		if t.leaving[i].parent.Up() {
			t.leaving[i].noticeBreak(&t.subtree)
			t.resend(&t.leaving[i])
		}
	}
	if c.parent == nil {
		clear(t.subtree.untold)
		return
	}
	// The parent will send packets as soon as it is told, so the kernel must know the way on.
	if !c.inFlight && n.installed >= t.subtree.grown {
		c.gather(&t.subtree)
	}
	c.noticeBreak(&t.subtree)
	if c.join.Waiting = c.waits(&t.subtree); c.inFlight || c.accepted && n.Due(c.sendAt) {
		t.resend(c)
	}
}

// gather starts the next join, if the parent is behind.
func (c *claim) gather(s *subtree) {
	if len(s.untold) == 0 {
		return
	}
	join := &c.join
	for _, p := range slices.SortedFunc(maps.Keys(s.untold), s.tellingOrder) {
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
			c.withdrawn[p], join.Remove = true, append(join.Remove, p)
		}
		join.Digest ^= digestOf(p)
	}
	if len(join.Add)+len(join.Remove) > 0 {
		join.Sequence++
		c.inFlight, c.sent, c.sendAt = true, 0, 0
	}
}

// tellingOrder adds routers' own addresses first and removes them last, so that a circular claim shows throughout.
func (s *subtree) tellingOrder(a, b netip.Prefix) int {
	turn := func(p netip.Prefix) int {
		switch {
		case !s.ranges[0].Contains(p.Addr()):
			return 1
		case s.has(p):
			return 0
		}
		return 2
	}
	return cmp.Or(turn(a)-turn(b), a.Compare(b))
}

func (t *tree) resend(c *claim) {
	n, l, worth := t.n, c.parent, neighbour.Vital
	if c.sent >= quickResends && (c.join.Leave || l.Fragile()) {
		worth = neighbour.Repair
	}
	if !n.Due(c.sendAt) || !l.Affords(worth) {
		return
	}
	changes := len(c.join.Add) + len(c.join.Remove)
	for _, other := range l.compose(worth).Joins {
		changes += len(other.Add) + len(other.Remove)
	}
	if changes > wire.MaxChanges {
		n.flush(l)
	}
	c.join.Tree = t.kind
	p := l.compose(worth)
	p.Joins = append(p.Joins, c.join)

	c.inFlight, c.sent = true, c.sent+1
	c.sendAt = n.After(l.resendGap(c.sent))
	if c.sent > 2 && !c.join.Leave {
		l.Check(false)
	}
}

func (t *tree) receiveReceipt(l *link, receipt wire.Receipt) {
	n, c := t.n, &t.claim
	if i := slices.IndexFunc(t.leaving, func(old claim) bool { return old.parent == l && old.join.Lease == receipt.Lease }); i >= 0 && receipt.Unknown {
		if old := &t.leaving[i]; old.inFlight {
			old.inFlight, old.sendAt = false, n.Now+slowResend // ask again, until it is settled
		}
		if receipt.Settled {
			t.leaving = slices.Delete(t.leaving, i, i+1)
		}
	}
	// Lease 0 is from a parent that remembers none.
	if current := receipt.Lease == c.join.Lease && receipt.Sequence == c.join.Sequence; c.parent != l || !current && (receipt.Lease != 0 || !c.accepted) {
		return
	}
	if receipt.Unknown {
		c.reset(l, &t.subtree, c.withdrawAll())
		return
	}
	c.join.Add, c.join.Remove = nil, nil
	c.inFlight, c.accepted, c.sent = false, true, 0
	if receipt.Settled {
		clear(c.withdrawn)
	}
	if c.sendAt = n.Now + n.Roughly(renewInterval); l.announced[wire.Backbone].Aware {
		c.sendAt = n.Now + n.Roughly(awareRenewInterval)
	}
	if c.waits(&t.subtree) {
		c.sendAt = n.Now + 2*slowResend // in case the settled receipt is lost
	}
}

func (l *link) resendGap(sent int) time.Duration {
	if sent > quickResends {
		return slowResend
	}
	return max(quickResend, min(l.Timeout(), slowResend))
}

// recoverFromStall renews the leases, which the parents may have given up. A released parent would not say so.
func (n *Node) recoverFromStall(now Instant) {
	for _, t := range n.trees {
		t.claim.sendAt = now + 3*quickResend // once its probes are answered
	}
}
