package guard

import (
	"slices"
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

// broadcast sends a notice. If it names a port, that has lost its cable.
func (g *Guard) broadcast(unplugged uint32) {
	notice := wire.Frame{Kind: wire.FrameFlush, From: wire.Stamp{Peer: g.self, Port: unplugged, Sent: g.now}}
	g.outbox = append(g.outbox, Outgoing{Frame: notice})
}

// heed spares a port that stands by the wait for an unplugged rival to fall silent.
func (g *Guard) heed(notice wire.Frame) {
	g.notices.heard = true
	for _, p := range g.ports {
		p.rivals = slices.DeleteFunc(p.rivals, func(r rival) bool {
			return r.stamp.Peer == notice.From.Peer && r.stamp.Port == notice.From.Port && r.stamp.Sent < notice.From.Sent
		})
	}
}

func (g *Guard) notify() {
	n := &g.notices
	if n.left > 0 && g.due(n.sendAt) {
		g.broadcast(0)
		for _, p := range g.ports {
			if !p.Running && len(p.rivals) > 0 {
				g.broadcast(p.Index)
			}
		}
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
