package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A neighbour can raise the epoch by at most epochLeap in each leapInterval, which would take decades
	// to reach wildEpoch. One beyond that is ignored. A node that has just started takes any up to firstEpoch.
	epochLeap    wire.Epoch = 1 << 32
	smallLeap    wire.Epoch = 1 << 8
	firstEpoch   wire.Epoch = 1 << 56
	wildEpoch    wire.Epoch = 1 << 62
	leapInterval            = time.Second

	// A node asks its parent after an epoch that has not come, at twice the gap each time.
	urgentChase, relaxedChase = 50 * time.Millisecond, 200 * time.Millisecond
	mostChases                = 3
)

func (t *tree) hearWanted(a *wire.Announcement) {
	wanted := a.Wanted
	switch {
	case wanted <= t.wanted+smallLeap || !t.ranked && wanted <= firstEpoch:
	case wanted >= wildEpoch || !t.n.due(t.leapAt):
		return
	default:
		wanted, t.leapAt = min(wanted, t.wanted+epochLeap), t.n.now+leapInterval
	}
	t.want(wanted, a.Urgent)
	if a.Failed != 0 && wanted == t.wanted && t.failure.gateway == 0 {
		t.failure = Failure{a.Failed, t.n.now}
	}
}

// want raises the epoch that the roots should be in.
func (t *tree) want(epoch wire.Epoch, urgent bool) {
	if epoch > t.wanted {
		// A node that is behind still waits, for an urgent epoch that this one overtakes.
		t.wanted, t.urgent = epoch, t.urgent && t.ranked && t.shown.Epoch < t.wanted
		t.chaseAt, t.chases, t.failure = t.n.now+relaxedChase, 0, Failure{}
	}
	if urgent && epoch == t.wanted && !t.urgent {
		t.urgent, t.calmAt, t.chaseAt, t.chases = true, t.n.now+repairTime, t.n.now+urgentChase, 0
	}
}

// seekEpoch asks for a new epoch if that would give a detached node a parent, and asks after one that is late.
func (t *tree) seekEpoch() {
	n, source := t.n, t.parent
	if t.kind == wire.Backbone && t.shown.Attached && !t.urgent && slices.ContainsFunc(n.links, t.barredFromBetterRoot) {
		t.want(t.wanted, true)
	}
	if !t.root && t.parent == nil && t.ranked {
		// The whole mesh hears of an epoch. A node whose own radio has paused needs none, and no neighbour answers it.
		for _, l := range n.links {
			if t.offers(l) && !t.allows(l) && l.announced[t.kind].Parent != nodeTag(n.config.Self.ID) && (source == nil || t.prefer(l, source) < 0) {
				source = l
			}
		}
		if source != nil && t.vouched(source) {
			t.want(max(t.wanted, t.shown.Epoch+1), true)
		}
	}
	if source != nil && source.announced[t.kind].Epoch < t.wanted && t.chases < mostChases && n.due(t.chaseAt) {
		t.chases++
		t.chaseAt = n.after(urgentChase << t.chases)
		source.compose().Announcements = n.announcements()
		n.check(source, false)
	}
}

// barredFromBetterRoot means that the backbone stays split until the epoch has reached that neighbour.
func (t *tree) barredFromBetterRoot(l *link) bool {
	a := &l.announced[t.kind]
	return a.Epoch < t.shown.Epoch && (root{a.Class, a.Root}).compare(t.rank().root) < 0 && t.offers(l)
}

// vouched reports whether a neighbour has been heard since the node lost its place, and asks it if not.
func (t *tree) vouched(l *link) bool {
	if l.heardAt > t.lostAt || t.lostParent == 0 {
		return true
	}
	t.n.check(l, true)
	return false
}
