package protocol

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// A link that answers probes may still drop full-sized frames, or end at a
// router that does not forward. Trials find both.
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

	// leastAttempts outlast a fade.
	leastAttempts = 16

	fullFrame     = 1500
	vxlanOverhead = 70
	udpOverhead   = 48
)

type trial struct {
	failed bool
	// doubtAt is when all attempts had gone unanswered. The trial fails if a
	// plain probe sent after that is answered; otherwise the link is just dead.
	doubtAt Instant

	sent           int
	nextAt, doneAt Instant
}

func (t *trial) pass(now Instant) { *t = trial{doneAt: now} }

func (t *trial) confirm(probeSent Instant) {
	if t.doubtAt != 0 && probeSent >= t.doubtAt.Truncate(time.Microsecond) {
		t.failed, t.doubtAt = true, 0
	}
}

// attempt reports whether a trial with this period should send its packet now.
func (n *Node) attempt(l *link, t *trial, period time.Duration) bool {
	if t.failed {
		period = failedTrial
	}
	if t.sent == 0 && t.doneAt != 0 && !n.due(t.doneAt+period) || !n.due(t.nextAt) {
		return false
	}
	if t.failed && t.sent >= challengeProbes || t.sent >= max(probesFor(l.etx(n.now)), leastAttempts) {
		*t = trial{failed: t.failed, doubtAt: n.now, doneAt: n.now}
		n.check(l, false)
		n.after(0)
		return false
	}
	t.sent, t.nextAt = t.sent+1, n.after(trialSpacing)
	return true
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

func (n *Node) tryLink(l *link, parent, active bool) {
	u := &l.usage
	if n.now >= u.largeSince+doubtTrial {
		u.largeShown, u.largeIn, u.largeOut, u.largeSince = u.largeIn && !u.largeOut, false, false, n.now
	}
	if !active {
		u.onwardAt = n.now
	}
	active = active && n.due(u.onwardAt+settleTime)
	if n.attempt(l, &l.frames, trialPeriod(active, u.largeShown || u.largeIn && !u.largeOut, idleTrial)) {
		size := fullFrame
		if n.config.Mode == wire.ModeBridge {
			size += vxlanOverhead
		}
		size = min(size, l.radio.MTU) - udpOverhead
		n.sendTo(l, &wire.Packet{Probe: &wire.Probe{Sent: n.now, Size: uint16(size)}, Size: size})
	}

	// Only a neighbour with a route straight back can be blamed. Any can clear its name, by way of the backbone.
	along, routed := n.routesBack(l)
	for family := range families {
		if t := &l.forwarding[family]; (!routed || !parent) && !t.failed || family == IPv4 && !n.hasIPv4 {
			*t = trial{doneAt: t.doneAt}
		} else if n.attempt(l, t, trialPeriod(active, n.now-u.servedAt < activeTime, activeTrial)) { // frames may be of the other family
			n.echo(l, Echo{family, along})
		}
	}
}
