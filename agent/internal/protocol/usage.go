package protocol

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// A link in use proves itself: any frame from the neighbour is an answer. It is
// probed only when those stop, and within a budget, as on a radio each frame costs a turn.
const (
	// activeTime is how long a link counts as in use after a user's frame.
	activeTime = time.Second
	// A link in use is checked after this much silence. A child's own checks matter more than its parent's.
	upwardQuiet, downwardQuiet = 50 * time.Millisecond, 500 * time.Millisecond
	// A usual pause, and a quarter more, is not silence. The longest is remembered, less an eighth with each frame after it.
	pauseMargin, pauseFade = 4, 8
	// activeInterval finds a link that has stopped working in one direction only.
	activeInterval = 10 * time.Second

	// The budget is in checks: some each second, some for each of the users' frames, and a few in hand.
	checksPerSecond = 0.1
	checksPerFrame  = 0.02
	checksInHand    = 3
)

// Frames sums up what was lately seen on a link.
type Frames struct {
	// In and Out count users' frames. Heard means that any frame came from the neighbour.
	In, Out float64
	Heard   bool
	// Local means that some were between routers' own networks, and not to or from the Internet.
	Local bool
	// LargeIn and LargeOut mean that some were about as large as the link takes.
	LargeIn, LargeOut bool
}

type usage struct {
	// seenAt is when a frame last came from the neighbour, and servedAt when a user's did.
	seenAt, servedAt Instant
	// usualPause is the longest that the neighbour's frames have lately kept a link in use waiting.
	usualPause time.Duration
	// sentAt is when a user's frame last went to it.
	sentAt                  Instant
	activeUntil, localUntil Instant
	// onwardAt is when this node came to rely on the link.
	onwardAt Instant
	// largeIn and largeOut are since largeSince. largeShown says that before then, large frames came and none went.
	largeIn, largeOut, largeShown bool
	largeSince                    Instant
	// paidAt is when the checks so far will have been paid for.
	paidAt Instant
}

const checkPrice = time.Duration(float64(time.Second) / checksPerSecond)

// SetFrames says what was seen on a link since the last call. Frames bear no seal, so they
// only spare a link the checks that users' traffic would earn it.
func (n *Node) SetFrames(now Instant, hop Hop, f Frames) {
	for _, l := range n.links {
		if l.hop != hop {
			continue
		}
		u := &l.usage
		if f.Local {
			u.localUntil = now + activeTime
		}
		if f.In > 0 {
			if pause := now - u.servedAt; l.up && pause < activeTime {
				u.usualPause = max(pause, u.usualPause-u.usualPause/pauseFade)
			}
			u.servedAt = now
		}
		if !l.up {
			if f.In > 0 && l.mayTrustUs(now) {
				// It may be sending on a way that is gone, and can be told only once the link is up.
				n.now, l.liveness.retryAt = now, min(l.liveness.retryAt, l.liveness.askedAt+retrySpacing)
				n.challenge(l)
			}
			continue
		}
		if f.Out > 0 {
			u.sentAt = now
		}
		if f.In+f.Out > 0 {
			if now >= u.activeUntil {
				u.seenAt = now // silence counts only from when something is expected
			}
			u.activeUntil = now + activeTime
			u.paidAt = max(now, u.paidAt-time.Duration((f.In+f.Out)*checksPerFrame*float64(checkPrice)))
		}
		if c := &l.liveness; f.Heard {
			u.seenAt, c.checking = now, c.checking && !c.passive
		}
		u.largeIn, u.largeOut = u.largeIn || f.LargeIn, u.largeOut || f.LargeOut
	}
}

// InUse reports whether any link is, so that [Node.SetFrames] should be called often.
func (n *Node) InUse() bool {
	for _, l := range n.links {
		if l.active(n.now) {
			return true
		}
	}
	return false
}

func (l *link) active(now Instant) bool { return l.up && now < l.usage.activeUntil }

// carriesOnward reports whether this node relies on the link for the traffic that is on it.
func (n *Node) carriesOnward(l *link, parent bool) bool {
	if forest := n.tree(wire.Forest); forest == nil || forest.parent == l {
		return parent && l.active(n.now)
	}
	return (parent || len(l.ways.ours.Uses) > 0) && l.up && n.now < l.usage.localUntil
}

// suspect starts a check of a link in use that has been quiet for so long, if the budget allows.
func (n *Node) suspect(l *link, quiet time.Duration, urgent bool) {
	u, c := &l.usage, &l.liveness
	if quiet = max(quiet, u.usualPause+u.usualPause/pauseMargin); c.checking {
		c.urgent = c.urgent || urgent && n.due(u.seenAt+quiet)
	} else if n.due(max(max(u.seenAt, c.answeredAt)+quiet, u.paidAt-(checksInHand-1)*checkPrice)) {
		u.paidAt = max(u.paidAt, n.now) + checkPrice
		n.check(l, urgent)
		c.passive = true
	}
}

// watched reports whether users' frames on a link to a parent are so dense that its failure would be noticed at once.
func (n *Node) watched(l *link) bool {
	return n.carriesOnward(l, true) && n.now-l.usage.servedAt < upwardQuiet
}
