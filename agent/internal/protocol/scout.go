package protocol

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Spare links are not probed, and faint ones are not even brought up. So a node that may need one must ask it first.

const (
	// missedFor is how long a parent whose link failed is asked after, in case it only faded.
	missedFor = 360 * time.Millisecond
	// When mostWitnesses are silent too, the channel is suspect, and the node only listens.
	mostWitnesses = 3
)

func (n *Node) scout() {
	for _, t := range n.trees {
		t.wantLinks()
	}
	for _, l := range n.links {
		if since, doubted := l.InDoubt(); doubted {
			n.findWitness(l, since)
		}
	}
}

// findWitness asks the neighbour that would replace a link in doubt. Its answer shows
// that the channel works, and that the repair will. If it does not answer, the next is asked.
func (n *Node) findWitness(doubted *link, since Instant) {
	order := func(a, b *link) int { return cmp.Compare(b.HeardAt(), a.HeardAt()) }
	fits := func(*link) bool { return true }
	for _, t := range slices.Backward(n.trees) {
		if t.parent == doubted && slices.ContainsFunc(n.links, func(l *link) bool { return l != doubted && t.mightServe(l) && l.Up() }) {
			order, fits = t.prefer, t.mightServe
			break
		}
	}
	var (
		best   *link
		silent int
	)
	for _, l := range n.links {
		switch {
		case l == doubted || !l.Up() || l.Overdue():
		case l.Silent():
			silent++
		case fits(l) && (best == nil || order(l, best) < 0):
			best = l
		}
	}
	if best != nil && silent < mostWitnesses && max(best.HeardAt(), best.ServedAt()) <= since {
		best.SoundOut()
	}
}

// mightServe reports whether a neighbour last said that it had a way to a root, other than through this node.
func (t *tree) mightServe(l *link) bool {
	a, self := &l.announced[t.kind], t.n.config.Self.ID
	return a.Attached && a.Parent != nodeTag(self) && a.Root != self && !t.rootLost(a) && !l.left && !l.replaced
}

// wantLinks asks the best of the neighbours that the node has a use for, but cannot join as they stand. It asks one at a time.
func (t *tree) wantLinks() {
	var (
		n        = t.n
		detached = t.parent == nil && !t.root
		best     *link
	)
	for _, l := range n.links {
		stale := n.Now >= l.HeardAt()+neighbour.ParentSilence
		switch {
		case l.Up():
			// In a crowd, or under load, the last hello may be too old to act on.
			if detached && stale && t.mightServe(l) && l.Sound() {
				l.SoundOut()
			}
			continue
		case detached && t.lostParent == nodeTag(l.Peer.ID) && n.Now < l.DownAt()+missedFor:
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
	if best != nil {
		best.Challenge(neighbour.Repair)
	}
}

// hasUseFor reports whether the node would join a neighbour, or need it in hand, if their link were up.
func (t *tree) hasUseFor(l *link) bool {
	a := &l.announced[t.kind]
	switch {
	case a.Parent == nodeTag(t.n.config.Self.ID):
		return true // it has not noticed that the link failed
	case !t.mightServe(l):
		return false
	case t.kind == wire.Backbone && t.shown.Attached && a.Root != t.shown.Root:
		return root{a.Class, a.Root}.compare(t.rank().root) < 0 && !t.tooSoon(l)
	case t.root:
		return gradeOf(a) < gradeOf(&t.shown)
	case t.parent == nil || t.adviceOrder(l) == 0 && l.Peer.ID != t.parent.Peer.ID || t.isPlannedLink(l) || gradeOf(a) < gradeOf(&t.parent.announced[t.kind]):
		return true
	}
	_, doubted := t.parent.InDoubt()
	return doubted || l.Known() && (t.adviceOrder(t.parent) == unadvised || t.unsound(t.parent)) && t.worthMoving(l)
}
