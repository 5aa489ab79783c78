package core

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A cost or capacity is reported again when it has changed by this factor, and no more often than this.
	driftFactor   = 1.25
	driftInterval = 30 * time.Second
	// By leapFactor, it is reported sooner.
	leapFactor, leapInterval = 2, 10 * time.Second
	// New links come in runs. They are reported once none has come for a linkPause for each link, or after linkPatience.
	linkPause, linkPatience = 30 * time.Millisecond, 3 * time.Second
	// After budgetPatience, news goes before lesser talk, as plans that are made without it take more air.
	budgetPatience = 2 * time.Second
	// The first report waits up to firstLook for neighbours and the line. Otherwise a restart would pass for their failure.
	firstLook = time.Second
	// fadeWait spares the controller the news of a link that soon returns, and of the repair meanwhile.
	fadeWait = 3 * time.Second
	// detourWait does so for the places that routers take while the link is then on probation.
	detourWait = 10 * time.Second
)

// news decides which reports are worth their airtime. The zero value is ready.
type news struct {
	last   wire.Report
	sentAt clock.Instant
	pacer  traffic.Pacer
	// owed means that a report for the sake of figures waits for the budget.
	owed bool
	// changedAt is since when other news has waited for it; zero if none does.
	changedAt clock.Instant
	// newLinks counts those that have yet to be reported, and came between these instants.
	newLinks              int
	firstNewAt, lastNewAt clock.Instant
	// lostAt is when each link in the last report went, if it has.
	lostAt map[linkKey]clock.Instant
	// movedAt is when the router's place came to be the only news; zero if it is not.
	movedAt clock.Instant
	// plannedAt is when a plan last came, and astray means that the last report was not of the planned place.
	plannedAt clock.Instant
	astray    bool
}

type linkKey struct {
	neighbour wire.NodeID
	iface     string
	id        wire.LinkID
}

func keyOf(l wire.Link) linkKey { return linkKey{l.Neighbour, l.Interface, l.ID} }

func findLink(links []wire.Link, l wire.Link) int {
	return slices.IndexFunc(links, func(other wire.Link) bool { return keyOf(other) == keyOf(l) })
}

// take completes next, and reports whether it is to be sent, and when to ask again even if nothing changes.
// spend asks the budget, and is called only for a report that is otherwise due.
func (n *news) take(now clock.Instant, next *wire.Report, status protocol.Status, spend func(neighbour.Worth) bool) (due bool, wake clock.Instant) {
	last, since := &n.last, now-n.sentAt
	n.steadySpares(next, status.Links)
	wake = n.keepFading(now, next)
	whole := next
	if end := n.awaitLinks(now, next); now < end {
		next, wake = withoutNewLinks(next, last), min(wake, end)
	}
	if n.sentAt == 0 && now < firstLook && (len(next.Links) == 0 || next.Uplink != nil && !next.Uplink.Up && !next.Uplink.Ready) {
		return false, min(wake, now+reportGap)
	}
	if next.Tried != last.Tried {
		n.plannedAt = now
	}
	changed := differs(last, next)
	if !changed || !onlyMoved(last, next, status.Proxy != 0) {
		n.movedAt = 0
	} else {
		n.movedAt = cmp.Or(n.movedAt, now)
		end := n.movedAt + detourWait
		if n.astray || n.movedAt < n.plannedAt+detourWait {
			end = n.movedAt + fadeWait
		}
		if now < end {
			changed, wake = false, min(wake, end)
		}
	}
	worth := neighbour.Spare
	if !changed {
		n.changedAt = 0
	} else if n.changedAt = cmp.Or(n.changedAt, now); now < n.changedAt+budgetPatience {
		worth, wake = neighbour.Upkeep, min(wake, n.changedAt+budgetPatience)
	} else {
		worth = neighbour.Doubt
	}
	// The first figures were taken while all routers talked at once, so they are put right sooner.
	n.owed = n.owed || since >= min(driftInterval, max(leapInterval, n.sentAt)) && (drifted(last, next, driftFactor) || !slices.EqualFunc(last.Links, next.Links, bootTold)) ||
		since >= leapInterval && drifted(last, next, leapFactor) || !changed && n.pacer.Due(now, n.sentAt, last, next) ||
		since >= qualityInterval && qualityDrifted(last, next) ||
		since >= driftInterval && last.Hosts != next.Hosts || since >= leapInterval && far(float64(last.Hosts), float64(next.Hosts), leapFactor)
	if due = (changed || n.owed) && spend(worth); !due {
		return false, wake
	}
	// A spare neighbour's restart is no news, so its run is left out. Otherwise the controller would take the old run for a twin.
	for i, l := range whole.Links {
		if !slices.ContainsFunc(status.Links, func(s protocol.LinkStatus) bool { return s.Neighbour == l.Neighbour && s.Used() }) {
			whole.Links[i].Boot = 0
		}
	}
	n.last, n.sentAt, n.movedAt, n.astray, n.owed, n.newLinks, n.changedAt = *whole, now, 0, !status.FollowsPlan, false, 0, 0
	return true, wake
}

// steadySpares keeps the noise in a faint spare link's figures, and any spare link's run, from being news.
func (n *news) steadySpares(next *wire.Report, links []protocol.LinkStatus) {
	for i := range next.Links {
		l := &next.Links[i]
		j := findLink(n.last.Links, *l)
		if j < 0 || slices.ContainsFunc(links, func(s protocol.LinkStatus) bool { return s.Neighbour == l.Neighbour && s.Used() }) {
			continue
		}
		was := n.last.Links[j]
		if was.Boot == 0 {
			l.Boot = 0
		}
		sound := slices.ContainsFunc(links, func(s protocol.LinkStatus) bool { return s.Neighbour == l.Neighbour && s.Sound })
		if !sound && !far(l.Cost, was.Cost, leapFactor) {
			l.Cost, l.Capacity, l.Quality = was.Cost, was.Capacity, was.Quality
		}
	}
}

// awaitLinks returns when the links that are new are to be reported, unless other news takes them along.
func (n *news) awaitLinks(now clock.Instant, next *wire.Report) clock.Instant {
	count := len(next.Links) - len(withoutNewLinks(next, &n.last).Links)
	if count > n.newLinks {
		if n.lastNewAt = now; n.newLinks == 0 {
			n.firstNewAt = now
		}
	}
	if n.newLinks = count; count == 0 {
		return 0
	}
	return min(n.lastNewAt+linkPause*time.Duration(len(next.Links)), n.firstNewAt+linkPatience)
}

func withoutNewLinks(next, last *wire.Report) *wire.Report {
	rest := *next
	rest.Links = slices.DeleteFunc(slices.Clone(next.Links), func(l wire.Link) bool { return findLink(last.Links, l) < 0 })
	return &rest
}

// keepFading adds the links that were lost less than fadeWait ago, and returns when the first is to be given up.
func (n *news) keepFading(now clock.Instant, next *wire.Report) (wake clock.Instant) {
	lostAt := map[linkKey]clock.Instant{}
	wake = math.MaxInt64
	for _, l := range n.last.Links {
		key := keyOf(l)
		if n.last.Tried.Number == 0 || findLink(next.Links, l) >= 0 {
			continue
		}
		if lostAt[key] = cmp.Or(n.lostAt[key], now); now < lostAt[key]+fadeWait && len(next.Links) < wire.MaxLinks {
			next.Links, wake = append(next.Links, l), min(wake, lostAt[key]+fadeWait)
		}
	}
	n.lostAt = lostAt
	lean.Sort(next.Links, func(a, b wire.Link) int {
		return cmp.Or(cmp.Compare(a.Neighbour, b.Neighbour), cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.ID, b.ID))
	})
	return wake
}

// differs reports news that the controller needs at once.
func differs(a, b *wire.Report) bool {
	sameLink := func(x, y wire.Link) bool {
		return keyOf(x) == keyOf(y) && (x.Boot == y.Boot || x.Boot == 0) && x.Fault == y.Fault
	}
	return !sameSettings(a, b) || a.Role != b.Role || a.Backbone != b.Backbone || a.Forest != b.Forest || a.Tried != b.Tried || a.Applied != b.Applied || a.Holding != b.Holding ||
		uplinkState(a) != uplinkState(b) || stillConnected(a) != stillConnected(b) || !slices.EqualFunc(a.Links, b.Links, sameLink) ||
		!slices.Equal(a.Networks, b.Networks) || !slices.Equal(a.Interfaces, b.Interfaces) || !slices.Equal(a.Problems, b.Problems)
}

func sameSettings(a, b *wire.Report) bool {
	return a.Name == b.Name && a.Portal == b.Portal && a.NeverBridge == b.NeverBridge && a.BridgeCost == b.BridgeCost && slices.Equal(a.Prefixes, b.Prefixes) &&
		a.Assignment.Equal(b.Assignment) && a.Remote.Equal(&b.Remote) && a.OwnName == b.OwnName && a.Exposed == b.Exposed && (a.Fenced == 0) == (b.Fenced == 0) &&
		(a.Location == nil) == (b.Location == nil) && (a.Location == nil || *a.Location == *b.Location) &&
		(a.Uplink == nil) == (b.Uplink == nil) && (a.Uplink == nil || a.Uplink.Capacity == b.Uplink.Capacity)
}

// onlyMoved reports whether all the news is of a place that no plan asked for. A part that is cut off elects
// its own root, and its reports would arrive only once they were false.
func onlyMoved(a, b *wire.Report, served bool) bool {
	rerooted := a.Backbone.Root != b.Backbone.Root && b.Backbone.Root != 0 && (served || b.Portal)
	if a.Backbone.Root == 0 || rerooted || a.Tried.Number == 0 {
		return false
	}
	moved := *a
	moved.Role, moved.Backbone, moved.Forest = b.Role, b.Backbone, b.Forest
	return !differs(&moved, b)
}

func uplinkState(r *wire.Report) wire.Uplink {
	if u := r.Uplink; u != nil {
		return wire.Uplink{Up: u.Up, Backup: u.Backup, Ready: u.Ready, Lossy: u.Lossy, HoldsAddress: u.HoldsAddress, OwnersQueue: u.OwnersQueue}
	}
	return wire.Uplink{}
}

// stillConnected is the size of a drained gateway's count of connections, in bits. It is negative if there is no count.
func stillConnected(r *wire.Report) int {
	if r.Uplink == nil || r.Uplink.Connections == nil {
		return -1
	}
	return bits.Len32(*r.Uplink.Connections)
}

// drifted compares reports that list the same links.
func drifted(a, b *wire.Report, factor float64) bool {
	return !slices.EqualFunc(a.Links, b.Links, func(x, y wire.Link) bool { return !far(x.Cost, y.Cost, factor) && !far(x.Capacity, y.Capacity, factor) })
}

func far(x, y, factor float64) bool { return max(x, y) > factor*min(x, y) }

// bootTold is false if a link has joined a tree since it was reported, so that the controller lacks the neighbour's run.
func bootTold(was, is wire.Link) bool { return was.Boot != 0 || is.Boot == 0 }
