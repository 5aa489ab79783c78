package tree

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A neighbour can raise the epoch by at most EpochLeap in each leapInterval, which would take decades
	// to reach WildEpoch. One beyond that is ignored. A router that has just started takes any up to firstEpoch.
	EpochLeap    wire.Epoch = 1 << 32
	smallLeap    wire.Epoch = 1 << 8
	firstEpoch   wire.Epoch = 1 << 56
	WildEpoch    wire.Epoch = 1 << 62
	leapInterval            = time.Second

	// epochLead puts a gateway's news ahead of the epochs that are still on their way to it.
	epochLead wire.Epoch = 16

	// A router that waits for an epoch asks again at twice the gap each time. One that is asked remembers it for longer than any gap.
	urgentAsk, relaxedAsk = 50 * time.Millisecond, 200 * time.Millisecond
	askDoublings          = 3
	askMemory             = 2 * time.Second
)

// epochRequests hurries an epoch along one path: the request goes up to the root, and the epoch comes back down.
// The rest of the mesh hears of it in the usual hellos, so a repair costs distant routers nothing.
type epochRequests struct {
	// owed is what the neighbour waits for, until owedUntil.
	owed      wire.Epoch
	owedUntil clock.Instant

	// asked is what this router last asked it for.
	asked  wire.Epoch
	urgent bool
	asks   int
	askAt  clock.Instant
}

func (t *Tree) requestsWith(l *link) *epochRequests {
	if t.requests[l] == nil {
		t.requests[l] = &epochRequests{}
	}
	return t.requests[l]
}

// HearRequest takes an announcement for a request if it came with a probe. From a neighbour that cannot ask so, any will do.
func (t *Tree) HearRequest(l *adjacency.Link, probed bool) {
	if wanted := l.Announced[t.kind].Wanted; wanted > t.shown.Epoch && (probed || !l.AsksForEpochs()) {
		r := t.requestsWith(l)
		r.owed, r.owedUntil = wanted, t.Now+askMemory
	}
}

// PassEpoch answers the requests that it can, and passes the rest on with its own.
func (t *Tree) PassEpoch() {
	for _, l := range t.table.Links {
		switch r := t.requests[l]; {
		case r == nil || r.owed == 0:
		case t.Now > r.owedUntil:
			r.owed = 0
		case t.shown.Epoch >= r.owed:
			l.Compose(neighbour.Vital).Announcements, r.owed = t.table.Announcements(), 0
		default:
			t.ask(t.parent)
		}
	}
	t.ask(t.sought)
}

func (t *Tree) ask(l *link) {
	if l == nil || l.Announced[t.kind].Epoch >= t.wanted {
		return
	}
	r := t.requestsWith(l)
	if r.asked != t.wanted || t.urgent && !r.urgent {
		r.asked, r.urgent, r.asks, r.askAt = t.wanted, t.urgent, 0, 0
	}
	if !t.Due(r.askAt) {
		return
	}
	gap, worth := relaxedAsk, neighbour.Upkeep
	if t.urgent {
		gap, worth = urgentAsk, neighbour.Repair
	}
	if !l.Affords(worth) {
		return
	}
	r.askAt, r.asks = t.After(gap<<r.asks), min(r.asks+1, askDoublings)
	p := l.Compose(worth)
	p.Announcements, p.Probe = t.table.Announcements(), &wire.Probe{Sent: t.Now}
	if t.urgent {
		l.Check(false)
	}
}

func (t *Tree) hearWanted(a *wire.Announcement) {
	wanted := a.Wanted
	switch {
	case wanted <= t.wanted+smallLeap || !t.ranked && wanted <= firstEpoch:
	case wanted >= WildEpoch || !t.Due(t.leapAt):
		return
	default:
		wanted, t.leapAt = min(wanted, t.wanted+EpochLeap), t.Now+leapInterval
	}
	t.want(wanted, a.Urgent)
	if a.Failed != 0 && wanted == t.wanted && t.failure.gateway == 0 {
		t.failure = Failure{a.Failed, t.Now}
	}
}

// want raises the epoch that the roots should be in.
func (t *Tree) want(epoch wire.Epoch, urgent bool) {
	if epoch > t.wanted {
		// A router that is behind still waits, for an urgent epoch that this one overtakes.
		t.wanted, t.urgent = epoch, t.urgent && t.ranked && t.shown.Epoch < t.wanted
		t.failure = Failure{}
	}
	if urgent && epoch == t.wanted && !t.urgent {
		t.urgent, t.calmAt = true, t.Now+repairTime
	}
}

// seekEpoch wants an epoch if that would join two parts of the backbone, or give a detached router a parent.
func (t *Tree) seekEpoch() {
	if t.kind == wire.Backbone && t.shown.Attached {
		if i := slices.IndexFunc(t.table.Links, t.barredFromBetterRoot); i >= 0 {
			t.sought = t.table.Links[i]
			t.want(t.wanted, true)
		}
	}
	if t.root || t.parent != nil || !t.ranked {
		return
	}
	var source *link
	for _, l := range t.table.Links {
		if t.offers(l) && !t.allows(l) && !t.table.NamesUs(l, t.kind) && (source == nil || t.Prefer(l, source) < 0) {
			source = l
		}
	}
	// A router whose own radio has paused needs no epoch, and no neighbour answers it.
	if source != nil && t.vouched(source) {
		t.sought = source
		t.want(max(t.wanted, t.shown.Epoch+1), true)
	}
}

// barredFromBetterRoot means that the backbone stays split until the epoch has reached that neighbour.
func (t *Tree) barredFromBetterRoot(l *link) bool {
	a := &l.Announced[t.kind]
	return a.Epoch < t.shown.Epoch && (root{a.Class, a.Root}).compare(t.rank().root) < 0 && t.offers(l) && !t.tooSoon(l)
}

// vouched reports whether a neighbour has been heard since the router lost its place, and asks it if not.
func (t *Tree) vouched(l *link) bool {
	if l.HeardAt() > t.lostAt || t.lostParent == 0 {
		return true
	}
	l.SoundOut()
	return false
}
