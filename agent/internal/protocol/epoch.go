package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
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

	// epochLead puts a gateway's news ahead of the epochs that are still on their way to it.
	epochLead wire.Epoch = 16

	// A node that waits for an epoch asks again at twice the gap each time. One that is asked remembers it for longer than any gap.
	urgentAsk, relaxedAsk = 50 * time.Millisecond, 200 * time.Millisecond
	askDoublings          = 3
	askMemory             = 2 * time.Second
)

// epochTalk hurries an epoch along one path: the request goes up to the root, and the epoch comes back down.
// The rest of the mesh hears of it in the usual hellos, so a repair costs distant routers nothing.
type epochTalk struct {
	// owed is what the neighbour waits for, until owedUntil.
	owed      wire.Epoch
	owedUntil Instant

	// asked is what this node last asked it for.
	asked  wire.Epoch
	urgent bool
	asks   int
	askAt  Instant
}

// hearRequest takes an announcement that came with a probe. A released agent cannot ask so, and any of its own will do.
func (t *tree) hearRequest(l *link, probed bool) {
	if wanted := l.announced[t.kind].Wanted; wanted > t.shown.Epoch && (probed || !l.announced[wire.Backbone].Aware) {
		l.epochs[t.kind].owed, l.epochs[t.kind].owedUntil = wanted, t.n.Now+askMemory
	}
}

// passEpoch answers the requests that it can, and passes the rest on with its own.
func (t *tree) passEpoch() {
	for _, l := range t.n.links {
		switch talk := &l.epochs[t.kind]; {
		case talk.owed == 0:
		case !l.Up() || t.n.Now > talk.owedUntil:
			talk.owed = 0
		case t.shown.Epoch >= talk.owed:
			l.compose(neighbour.Vital).Announcements, talk.owed = t.n.announcements(), 0
		default:
			t.ask(t.parent)
		}
	}
	t.ask(t.sought)
}

func (t *tree) ask(l *link) {
	if l == nil || l.announced[t.kind].Epoch >= t.wanted {
		return
	}
	n, talk := t.n, &l.epochs[t.kind]
	if talk.asked != t.wanted || t.urgent && !talk.urgent {
		talk.asked, talk.urgent, talk.asks, talk.askAt = t.wanted, t.urgent, 0, 0
	}
	if !n.Due(talk.askAt) {
		return
	}
	gap, worth := relaxedAsk, neighbour.Upkeep
	if t.urgent {
		gap, worth = urgentAsk, neighbour.Repair
	}
	if !l.Affords(worth) {
		return
	}
	talk.askAt, talk.asks = n.After(gap<<talk.asks), min(talk.asks+1, askDoublings)
	p := l.compose(worth)
	p.Announcements, p.Probe = n.announcements(), &wire.Probe{Sent: n.Now}
	if t.urgent {
		l.Check(false)
	}
}

func (t *tree) hearWanted(a *wire.Announcement) {
	wanted := a.Wanted
	switch {
	case wanted <= t.wanted+smallLeap || !t.ranked && wanted <= firstEpoch:
	case wanted >= wildEpoch || !t.n.Due(t.leapAt):
		return
	default:
		wanted, t.leapAt = min(wanted, t.wanted+epochLeap), t.n.Now+leapInterval
	}
	t.want(wanted, a.Urgent)
	if a.Failed != 0 && wanted == t.wanted && t.failure.gateway == 0 {
		t.failure = Failure{a.Failed, t.n.Now}
	}
}

// want raises the epoch that the roots should be in.
func (t *tree) want(epoch wire.Epoch, urgent bool) {
	if epoch > t.wanted {
		// A node that is behind still waits, for an urgent epoch that this one overtakes.
		t.wanted, t.urgent = epoch, t.urgent && t.ranked && t.shown.Epoch < t.wanted
		t.failure = Failure{}
	}
	if urgent && epoch == t.wanted && !t.urgent {
		t.urgent, t.calmAt = true, t.n.Now+repairTime
	}
}

// seekEpoch wants an epoch if that would join two parts of the backbone, or give a detached node a parent.
func (t *tree) seekEpoch() {
	n := t.n
	if t.kind == wire.Backbone && t.shown.Attached {
		if i := slices.IndexFunc(n.links, t.barredFromBetterRoot); i >= 0 {
			t.sought = n.links[i]
			t.want(t.wanted, true)
		}
	}
	if t.root || t.parent != nil || !t.ranked {
		return
	}
	var source *link
	for _, l := range n.links {
		if t.offers(l) && !t.allows(l) && l.announced[t.kind].Parent != nodeTag(n.config.Self.ID) && (source == nil || t.prefer(l, source) < 0) {
			source = l
		}
	}
	// A node whose own radio has paused needs no epoch, and no neighbour answers it.
	if source != nil && t.vouched(source) {
		t.sought = source
		t.want(max(t.wanted, t.shown.Epoch+1), true)
	}
}

// barredFromBetterRoot means that the backbone stays split until the epoch has reached that neighbour.
func (t *tree) barredFromBetterRoot(l *link) bool {
	a := &l.announced[t.kind]
	return a.Epoch < t.shown.Epoch && (root{a.Class, a.Root}).compare(t.rank().root) < 0 && t.offers(l) && !t.tooSoon(l)
}

// vouched reports whether a neighbour has been heard since the node lost its place, and asks it if not.
func (t *tree) vouched(l *link) bool {
	if l.HeardAt() > t.lostAt || t.lostParent == 0 {
		return true
	}
	l.SoundOut()
	return false
}
