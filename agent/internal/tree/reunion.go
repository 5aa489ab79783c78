package tree

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// Each time that a link between two parts of the backbone fails, all the routers behind it hold an election.
// So a fragile link is crossed for another root only after a wait, which doubles with each such split.
const (
	mostSplits  = 4
	splitMemory = 10 * time.Minute
)

type reunion struct {
	// rootAt is when the router last announced another root, and splitAt when that was a worse one.
	rootAt, splitAt clock.Instant
	splits          int
}

func (t *Tree) noteRoot(next *wire.Announcement) {
	now := t.Now
	if next.Root == t.shown.Root {
		return
	}
	// In bridge mode the backbone is all that users have, so any part of the time is better than none.
	worse := t.ranked && t.rank().root.compare(root{next.Class, next.Root}) < 0 && t.mode == wire.ModeRoute
	if worse && now > t.splitAt+improvementDelay {
		if now > t.splitAt+splitMemory {
			t.splits = 0
		}
		t.splitAt, t.splits = now, min(t.splits+1, mostSplits)
	}
	t.rootAt = now
}

// tooSoon also gives a sound link the time to bring the same root.
func (t *Tree) tooSoon(l *link) bool {
	if l == t.parent || !t.root && t.parent == nil || !l.Fragile() {
		return false
	}
	return !t.Due(max(max(l.RootAt, t.rootAt)+improvementDelay, t.splitAt+improvementDelay<<t.splits))
}
