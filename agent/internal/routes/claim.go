package routes

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A lease is renewed sooner with a parent that would drop it in silence.
	shortRenewal, longRenewal = 8 * time.Second, 18 * time.Second
	leaveResends              = int(longestHold / adjacency.SlowResend)
)

// claim is a child's side of a lease. One join is in flight at a time, and is
// resent until it is received.
type claim struct {
	parent *link
	// join is the latest. Once it is received, it is resent without its changes to renew the lease.
	join               wire.Join
	inFlight, accepted bool
	sent               int
	sendAt             clock.Instant
	// told is what the parent has once it has the latest join.
	told map[netip.Prefix]bool
	// withdrawn is what else it may still send here, until it says that it is settled.
	withdrawn map[netip.Prefix]bool
	// lapsed means that the link to a parent that was left has failed, though perhaps only at this end.
	lapsed bool

	segments segmentClaim
}

// relies reports whether the parent may be sending a prefix's packets here.
func (c *claim) relies(p netip.Prefix) bool { return c.told[p] || c.withdrawn[p] }

// waits reports whether a hold waits for the parent.
func (c *claim) waits(s *Subtree) bool {
	for p := range c.withdrawn {
		if _, held := s.held[p]; held {
			return true
		}
	}
	return false
}

// noticeBreak hurries the news that a hold which waits for the parent has lost its path.
func (c *claim) noticeBreak(s *Subtree) {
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
func (c *claim) reset(parent *link, s *Subtree, withdrawn map[netip.Prefix]bool) {
	if len(c.segments.granted) > 0 {
		s.kernel.Revise()
	}
	*c = claim{parent: parent, join: wire.Join{Lease: c.join.Lease + 1}, told: map[netip.Prefix]bool{}, withdrawn: withdrawn}
	s.untold = map[netip.Prefix]struct{}{}
	for _, p := range slices.AppendSeq(slices.Clone(s.own), maps.Keys(s.routes)) {
		s.untold[p] = struct{}{}
	}
}

// Accepted reports whether the parent has granted the lease.
func (s *Subtree) Accepted() bool { return s.claim.accepted }

// Reparent follows a change of the router's place, which the latest revision carries.
func (s *Subtree) Reparent(parent *adjacency.Link, root bool) {
	if s.root = root; s.ports != nil {
		s.ports.moved(s.kernel.Desired)
	}
	if old := s.claim; old.parent != nil && len(old.withdrawAll()) > 0 {
		s.leaving = append(s.leaving, claim{parent: old.parent, join: wire.Join{Lease: old.join.Lease, Leave: true}, withdrawn: old.withdrawn})
	}
	s.claim.reset(parent, s, map[netip.Prefix]bool{})
	if parent == nil {
		return
	}
	if i := slices.IndexFunc(s.leaving, func(old claim) bool { return old.parent == parent }); i >= 0 {
		s.claim.withdrawn = s.leaving[i].withdrawn
		s.leaving = slices.Delete(s.leaving, i, i+1)
	}
	parent.Check(false)
	// Whatever the new parent claimed as a child is out of date, and would come straight back.
	for _, l := range s.table.Links {
		if l.Peer == parent.Peer {
			s.endLease(l)
		}
	}
}

// forgetParents gives up on those that were left, and must have let go.
func (s *Subtree) forgetParents() {
	s.leaving = slices.DeleteFunc(s.leaving, func(old claim) bool {
		return old.sent == leaveResends || !s.table.MayStillSend(old.parent)
	})
}

func (s *Subtree) serveParent() {
	c := &s.claim
	if s.ports != nil && !s.mayJoin() {
		return
	}
	for i := range s.leaving {
		if s.leaving[i].parent.Up() {
			s.leaving[i].noticeBreak(s)
			s.resend(&s.leaving[i])
		}
	}
	if c.parent == nil {
		clear(s.untold)
		return
	}
	// The parent will send packets as soon as it is told, so the kernel must have the routes to pass them on.
	if !c.inFlight && s.kernel.Has(s.grown) {
		c.gather(s)
	}
	c.noticeBreak(s)
	if c.join.Waiting = c.waits(s); c.inFlight || c.accepted && s.Due(c.sendAt) {
		s.resend(c)
	}
}

// gather starts the next join, if the parent is behind.
func (c *claim) gather(s *Subtree) {
	if len(s.untold) == 0 {
		return
	}
	join := &c.join
	for _, p := range lean.SortedKeys(s.untold, s.tellingOrder) {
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
func (s *Subtree) tellingOrder(a, b netip.Prefix) int {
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

func (s *Subtree) resend(c *claim) {
	l, worth := c.parent, neighbour.Vital
	if c.sent >= adjacency.QuickResends && (c.join.Leave || l.Fragile()) {
		worth = neighbour.Repair
	}
	if !s.Due(c.sendAt) || !l.Affords(worth) {
		return
	}
	changes := len(c.join.Add) + len(c.join.Remove)
	for _, other := range l.Compose(worth).Joins {
		changes += len(other.Add) + len(other.Remove)
	}
	if changes > wire.MaxChanges {
		s.table.Flush(l)
	}
	c.join.Tree = s.kind
	p := l.Compose(worth)
	p.Joins = append(p.Joins, c.join)

	c.inFlight, c.sent = true, c.sent+1
	c.sendAt = s.After(l.ResendGap(c.sent))
	if c.sent > 2 && !c.join.Leave {
		l.Check(false)
	}
}

// ReceiveReceipt takes a parent's answer to a join.
func (s *Subtree) ReceiveReceipt(l *adjacency.Link, receipt wire.Receipt) {
	c := &s.claim
	if i := slices.IndexFunc(s.leaving, func(old claim) bool { return old.parent == l && old.join.Lease == receipt.Lease }); i >= 0 && receipt.Unknown {
		if old := &s.leaving[i]; old.inFlight {
			old.inFlight, old.sendAt = false, s.Now+adjacency.SlowResend // ask again, until it is settled
		}
		if receipt.Settled {
			s.leaving = slices.Delete(s.leaving, i, i+1)
		}
	}
	// Lease 0 is from a parent that remembers none.
	if current := receipt.Lease == c.join.Lease && receipt.Sequence == c.join.Sequence; c.parent != l || !current && (receipt.Lease != 0 || !c.accepted) {
		return
	}
	if receipt.Unknown {
		c.reset(l, s, c.withdrawAll())
		return
	}
	c.join.Add, c.join.Remove = nil, nil
	c.inFlight, c.accepted, c.sent, c.segments.carries = false, true, 0, receipt.Segments
	if receipt.Settled {
		clear(c.withdrawn)
	}
	if c.sendAt = s.Now + s.Roughly(shortRenewal); l.SaysWhenLeasesEnd() {
		c.sendAt = s.Now + s.Roughly(longRenewal)
	}
	if c.waits(s) {
		c.sendAt = s.Now + 2*adjacency.SlowResend // in case the settled receipt is lost
	}
}

// Renew asks for the lease again, once probes have had time to be answered. After a stall, the parent may have given it up in silence.
func (s *Subtree) Renew(now clock.Instant) { s.claim.sendAt = now + 3*adjacency.QuickResend }
