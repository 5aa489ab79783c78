package tree

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Spare links are not probed, and faint ones are not even brought up. So a router that may need one must ask it first.

// missedFor is how long a parent whose link failed is asked after, in case it only faded.
const missedFor = 360 * time.Millisecond

// MightServe reports whether a neighbour last said that it had a path to a root, other than through this router.
func (t *Tree) MightServe(l *link) bool {
	a, self := &l.Announced[t.kind], t.table.Self.ID
	return a.Attached && a.Parent != adjacency.NodeTag(self) && a.Root != self && !t.rootLost(a) && !l.Ended() && t.mayUse(l)
}

// WantLinks asks the best of the neighbours that the router has a use for, but cannot join as they stand. It asks one at a time.
func (t *Tree) WantLinks() {
	var (
		detached = t.parent == nil && !t.root
		best     *link
	)
	for _, l := range t.table.Links {
		stale := t.Now >= l.HeardAt()+neighbour.ParentSilence
		switch {
		case l.Up():
			// In a crowd, or under load, the last hello may be too old to act on.
			if detached && stale && t.MightServe(l) && l.Sound() {
				l.SoundOut()
			}
			continue
		case detached && t.lostParent == adjacency.NodeTag(l.Peer.ID) && t.Now < l.DownAt()+missedFor:
			l.Challenge(neighbour.Repair)
			continue
		case stale || l.HeardAt() <= l.DownAt() || !t.hasUseFor(l):
			continue
		case l.Challenged():
			return
		case !l.MayChallenge():
			continue
		}
		if best == nil || t.score(l) < t.score(best) {
			best = l
		}
	}
	switch {
	case best == nil:
	case best.Sound() && t.parent != nil && !t.parent.Sound() && !t.subtree.Accepted():
		best.Challenge(neighbour.Vital) // or joins that the faint link loses would take the whole budget
	default:
		best.Challenge(neighbour.Repair)
	}
}

// hasUseFor reports whether the router would join a neighbour, or need it in hand, if their link were up.
func (t *Tree) hasUseFor(l *link) bool {
	a := &l.Announced[t.kind]
	switch {
	case t.table.NamesUs(l, t.kind):
		return true // it has not noticed that the link failed
	case !t.MightServe(l):
		return false
	case t.kind == wire.Backbone && t.shown.Attached && a.Root != t.shown.Root:
		return root{a.Class, a.Root}.compare(t.rank().root) < 0 && !t.tooSoon(l)
	case t.root:
		return gradeOf(a) < gradeOf(&t.shown)
	case t.parent == nil || t.adviceOrder(l) == 0 && l.Peer.ID != t.parent.Peer.ID || t.isPlannedLink(l) || gradeOf(a) < gradeOf(&t.parent.Announced[t.kind]):
		return true
	}
	_, doubted := t.parent.InDoubt()
	return doubted || l.Known() && (t.adviceOrder(t.parent) == unadvised || t.unsound(t.parent)) && t.worthMoving(l)
}
