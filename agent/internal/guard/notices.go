package guard

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// flushGap bounds what a flapping cable, or a replayed notice, can cost.
const flushGap = 200 * time.Millisecond

// noticeGaps come before each notice. The first waits for a port to be blocked;
// the others make up for loss, and for what a dying loop taught.
var noticeGaps = [...]time.Duration{30 * time.Millisecond, 300 * time.Millisecond, time.Second}

// notices ask every router to forget the addresses that it learned on its
// tunnels. Frames for a client are then flooded until it answers from its new place.
type notices struct {
	left   int
	sendAt Instant
	// reset says that this router's client ports may have learned wrongly too.
	reset bool

	heard   bool
	flushAt Instant
	quietAt Instant
}

func (n *notices) start(now Instant) {
	if n.left < len(noticeGaps) {
		n.left, n.sendAt = len(noticeGaps), max(now+noticeGaps[0], n.quietAt)
	}
}

func (g *Guard) notify() {
	n := &g.notices
	if n.left > 0 && g.due(n.sendAt) {
		g.outbox = append(g.outbox, Outgoing{Frame: wire.Frame{Kind: wire.FrameFlush, From: wire.Stamp{Peer: g.self, Sent: g.now}}})
		n.heard, n.quietAt = true, g.now+flushGap
		if n.reset {
			g.verdict.Resets++
		}
		if n.left--; n.left > 0 {
			n.sendAt = g.now + noticeGaps[len(noticeGaps)-n.left]
			g.due(n.sendAt)
		}
		n.reset = n.reset && n.left > 0
	}
	if n.heard && g.due(n.flushAt) {
		n.heard, n.flushAt = false, g.now+flushGap
		g.verdict.Flushes++
	}
}
