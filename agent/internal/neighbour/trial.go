package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// A link that answers probes may still drop full-sized frames, or end at a router that does not forward.
// Trials find both. They are dear, so only links in use have them, and only while their loss would mean something.
const (
	firstTrial   = 2 * time.Second
	trialSpacing = 100 * time.Millisecond
	// settleTime lets a link's traffic speak first, and spares a parent that is only taken in passing.
	settleTime = 500 * time.Millisecond
	// How often a trial is repeated.
	doubtTrial  = 5 * time.Second
	activeTrial = time.Minute
	failedTrial = 20 * time.Second
	idleTrial   = 10 * time.Minute
	// trialShare of the budget is the most that the repeats of one trial take.
	trialShare = 0.05

	// A trial has as many attempts as the link's loss calls for, between these. One that has failed before gets fewer.
	leastAttempts, mostTrialAttempts, retrialAttempts = 6, 48, 3
	// echoAttempts outlast a repair, during which the neighbour may have no route back.
	echoAttempts = 16

	fullFrame = 1500
	// ipOverhead is the headers of IPv6 and UDP.
	ipOverhead = 48
)

// Family is a version of IP. A router may forward one and not the other.
type Family int

// The families.
const (
	IPv6 Family = iota
	IPv4
	Families
)

type trial struct {
	failed bool
	// doubtAt is when all attempts had gone unanswered. The trial fails if a
	// plain probe sent after that is answered; otherwise the link is just dead.
	doubtAt clock.Instant

	// plainLost counts the plain probes between the attempts that went unanswered too. Each calls for two more attempts.
	sent, plainLost int
	nextAt, doneAt  clock.Instant
	// spent is the airtime of the latest run of attempts.
	spent time.Duration
}

func (t *trial) pass(now clock.Instant) { *t = trial{doneAt: now, spent: t.spent} }

func (t *trial) confirm(probeSent clock.Instant) {
	if t.doubtAt != 0 && probeSent >= t.doubtAt.Truncate(time.Microsecond) {
		t.failed, t.doubtAt = true, 0
	}
}

// HearEcho takes a packet that the neighbour's kernel has returned.
func (l *Link) HearEcho(family Family, sent clock.Instant) {
	if l.clock.Now-sent <= Patience {
		l.forwarding[family].pass(l.clock.Now)
		l.check.stalled = l.check.stalled || sent > l.check.startAt
	}
}

// try returns the packet of at most one trial that is due.
func (l *Link) try() (o Orders) {
	u, now, role := &l.usage, l.clock.Now, l.role
	if now >= u.largeSince+doubtTrial {
		u.largeShown, u.largeIn, u.largeOut, u.largeSince = u.largeIn && !u.largeOut, false, false, now
	}
	if !role.Onward {
		u.onwardAt = now
	}
	if !l.up || !role.used() && !l.Faulty() {
		return o
	}
	o.Worth = Upkeep
	active := role.Onward && l.clock.Due(u.onwardAt+settleTime)
	// Any neighbour can clear its name, through the backbone. Only one with a route straight back can be blamed.
	for family := range Families {
		t := &l.forwarding[family]
		if (!role.Returns[family] || !role.Parent) && !t.failed {
			*t = trial{doneAt: t.doneAt}
		} else if o.Echo[family] = l.attempt(t, 0, trialPeriod(active, now-u.servedAt < ActiveTime, activeTrial)); o.Echo[family] {
			return o
		}
	}
	// One end's trial does for both, unless each must know what its tunnel can carry.
	size := min(fullFrame+role.Tunnel, l.Medium.MTU) - ipOverhead
	if (role.Parent || role.Onward || role.Tunnel > 0 || l.frames.failed) &&
		l.attempt(&l.frames, size, trialPeriod(active, u.largeShown || u.largeIn && !u.largeOut, idleTrial)) {
		o.Large = size
	}
	return o
}

// trialPeriod is short for a link in use, unless its traffic shows that the trial would pass.
func trialPeriod(active, shown bool, whileShown time.Duration) time.Duration {
	switch {
	case !active:
		return idleTrial
	case shown:
		return whileShown
	}
	return doubtTrial
}

// attempt reports whether a trial with this period should send its packet now.
func (l *Link) attempt(t *trial, size int, period time.Duration) bool {
	m := l.Medium
	if l.troubled() {
		t.sent, t.doubtAt = 0, 0 // its packets may have collided
		return false
	}
	if t.failed {
		period = failedTrial
	}
	if t.sent == 0 && t.doneAt != 0 {
		if !l.clock.Due(t.doneAt+period) || !l.clock.Due(t.doneAt+time.Duration(float64(t.spent)/trialShare/m.Budget.share)) {
			return false
		}
	}
	if !l.clock.Due(t.nextAt) || !l.Affords(Upkeep) {
		return false
	}
	needed := min(max(probesFor(l.ETX()), leastAttempts+2*t.plainLost), mostTrialAttempts)
	if t.failed {
		needed = retrialAttempts
	} else if size == 0 {
		needed = max(needed, echoAttempts)
	}
	if t.sent >= needed {
		*t = trial{failed: t.failed, doubtAt: l.clock.Now, doneAt: l.clock.Now}
		l.ask(Upkeep)
		l.clock.After(0)
		return false
	}
	if t.sent == 0 {
		t.spent, t.plainLost = 0, 0
	}
	t.spent += 2 * l.price(size) // with the answer
	if t.sent > 0 && size > 0 && !t.failed {
		l.ask(Upkeep) // the next attempt waits for a plain answer, so that a fade costs only one
	}
	t.sent, t.nextAt = t.sent+1, l.clock.After(trialSpacing)
	return true
}
