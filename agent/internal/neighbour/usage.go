package neighbour

import (
	"cmp"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// A link in use proves itself: any frame from the neighbour is an answer. It is probed only when those stop.
const (
	// ActiveTime is how long a link counts as in use after a user's frame.
	ActiveTime = time.Second
	// A link in use is checked after this much silence. A child's own checks matter more than its parent's.
	upwardQuiet, downwardQuiet = 50 * time.Millisecond, 500 * time.Millisecond
	// A usual pause, and a quarter more, is not silence. The longest is remembered, less an eighth with each frame after it.
	pauseMargin, pauseFade = 4, 8
	// activeInterval finds a link that has stopped working in one direction only.
	activeInterval = 10 * time.Second

	// One-way traffic is always silent, and must not use up the budget. So such checks are
	// rationed: one in each checkPrice, a part of one for each of the users' frames, and a few in hand.
	checkPrice     = 10 * time.Second
	checksPerFrame = 0.02
	checksInHand   = 3
)

// Frames sums up what was lately seen on a link.
type Frames struct {
	// In and Out count users' frames, and BytesIn and BytesOut their bytes.
	In, Out           float64
	BytesIn, BytesOut float64
	// FloodedIn and FloodedOut are those of them that a bridge floods. Nothing answers those.
	FloodedIn, FloodedOut float64
	// Heard means that any frame came from the neighbour.
	Heard bool
	// Local means that some follow the backbone or a shortcut, and not a gateway's tree.
	Local bool
	// LargeIn and LargeOut mean that some were about as large as the link takes.
	LargeIn, LargeOut bool
}

type usage struct {
	// seenAt is when a frame last came from the neighbour, and servedAt when a user's did.
	seenAt, servedAt clock.Instant
	// usualPause is the longest that the neighbour's unicast frames, of which the last came at answeredAt, have lately kept a link in use waiting.
	usualPause time.Duration
	answeredAt clock.Instant
	// sentAt is when a user's frame last went to it.
	sentAt                                clock.Instant
	activeUntil, unicastUntil, localUntil clock.Instant
	// onwardAt is when this router came to rely on the link.
	onwardAt clock.Instant
	// largeIn and largeOut are since largeSince. largeShown says that before then, large frames came and none went.
	largeIn, largeOut, largeShown bool
	largeSince                    clock.Instant
	// paidAt is when the checks so far will have been paid for.
	paidAt clock.Instant
}

// HearFrames takes what was seen on the link since the last call. Frames bear no seal, so they
// only spare a link the checks that users' traffic would earn it.
func (l *Link) HearFrames(f Frames) {
	u, now := &l.usage, l.clock.Now
	airtime := func(bytes float64) time.Duration {
		return time.Duration(bytes * 8 / cmp.Or(l.Capacity(), usualMbit*efficiency) * float64(time.Microsecond))
	}
	l.Medium.addLoad(airtime(f.BytesOut), airtime(f.BytesIn))
	if f.Local {
		u.localUntil = now + ActiveTime
	}
	if f.In > f.FloodedIn {
		if pause := now - u.answeredAt; l.up && pause < ActiveTime {
			u.usualPause = max(pause, u.usualPause-u.usualPause/pauseFade)
		}
		u.answeredAt = now
	}
	if f.In > 0 {
		u.servedAt = now
	}
	if !l.up {
		if f.In > 0 {
			l.challenges.sent = min(l.challenges.sent, 3) // its frames arrive, so challenges are worth repeating
		}
		return
	}
	if f.Out > 0 {
		u.sentAt = now
	}
	if f.In+f.Out > f.FloodedIn+f.FloodedOut {
		u.unicastUntil = now + ActiveTime
	}
	if f.In+f.Out > 0 {
		if now >= u.activeUntil {
			u.seenAt = now // silence counts only from when something is expected
		}
		u.activeUntil = now + ActiveTime
		u.paidAt = max(now, u.paidAt-time.Duration((f.In+f.Out)*checksPerFrame*float64(checkPrice)))
	}
	if c := &l.check; f.Heard {
		if u.seenAt = now; c.running && c.endsBy == anyFrame {
			if c.running = false; l.Medium.loaded && c.sent > 2 {
				l.Medium.noteTrouble()
			}
		}
	}
	u.largeIn, u.largeOut = u.largeIn || f.LargeIn, u.largeOut || f.LargeOut
}

// Active reports whether users' frames are on the link.
func (l *Link) Active() bool { return l.up && l.clock.Now < l.usage.activeUntil }

// LocalUntil is how long it counts as carrying frames that are [Frames.Local].
func (l *Link) LocalUntil() clock.Instant { return l.usage.localUntil }

// ServedAt is when a user's frame last came from the neighbour.
func (l *Link) ServedAt() clock.Instant { return l.usage.servedAt }

// AliveAt is when anything last came from the neighbour, or was first expected of it.
func (l *Link) AliveAt() clock.Instant { return max(l.usage.seenAt, l.heardAt) }

// Watched reports whether users' frames come so densely that a failure would be noticed at once.
func (l *Link) Watched() bool { return l.clock.Now-l.usage.servedAt < upwardQuiet }

// watchTraffic checks a link in use that has gone quiet. In trouble that is usual, and only a long silence counts.
func (l *Link) watchTraffic() {
	u, c, quiet := &l.usage, &l.check, upwardQuiet
	if !l.role.Onward && (!l.Active() || u.sentAt <= u.seenAt) {
		return
	}
	// After a long silence, the address may be that of a router that has rebooted, and would send the packets round.
	urgent := l.role.Onward || !l.troubled() && l.clock.Due(l.heardAt+ParentSilence)
	if !urgent {
		quiet = downwardQuiet
	}
	silentSince := max(u.seenAt, l.answers.lastAt)
	if l.troubled() {
		quiet, silentSince = ParentSilence, max(silentSince, l.heardAt)
	}
	// Floods never stop, and must leave checks in hand for the first unicast that goes unanswered.
	affordedAt := u.paidAt
	if l.clock.Now < u.unicastUntil {
		affordedAt -= (checksInHand - 1) * checkPrice
	}
	if quiet = max(quiet, u.usualPause+u.usualPause/pauseMargin); c.running {
		if c.sent > 0 && l.clock.Due(u.seenAt+quiet) {
			c.urgent, c.worth = c.urgent || urgent, max(c.worth, Repair)
		}
	} else if l.clock.Due(max(silentSince+quiet, affordedAt)) {
		u.paidAt = max(u.paidAt, l.clock.Now) + checkPrice
		l.start(anyFrame, Doubt)
		c.urgent = urgent
	}
}
