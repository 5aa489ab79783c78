package tree

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// gatewayGrace is how long a router stays detached in the hope of keeping its
	// gateway, for a change breaks every connection that goes through NAT.
	gatewayGrace = 100 * time.Millisecond
	// longestPause is how long a radio may hold its frames, as when it scans, and lose none.
	longestPause = 300 * time.Millisecond
	// gatewayDelay lets a plan's other moves go first, so that children who are
	// to keep their gateway have left before their parent changes its own.
	gatewayDelay = 400 * time.Millisecond
	// moveDelay lets the withdrawals from moves further down pass first. A router
	// that took their stale prefixes to its new parent could make packets circle.
	moveDelay = 50 * time.Millisecond
	// holdLimit is how long a router keeps its old rank while it awaits a new epoch from the parent that it wants.
	holdLimit = 3 * neighbour.HelloInterval
	// PlanTime is how long the moves of a new plan may take.
	PlanTime = holdLimit
	// RadioSpread is the time over which routers on a radio start a plan's moves in the forest. All at once, their frames would collide.
	RadioSpread = 700 * time.Millisecond

	firstRequestBackoff = 250 * time.Millisecond
	requestBackoffLimit = time.Minute
	// hurriedBackoff is the limit while the path through the parent does not work.
	hurriedBackoff = time.Second

	// An improvement must be this large, and last this long.
	improvementShare  = 0.2
	improvementMargin = 0.5
	improvementDelay  = 3 * time.Second
	// gatewayShare is the improvement that is worth a change of gateway.
	gatewayShare = 0.6
	// During its Youth, a router has no connections to break, and improves quickly.
	Youth      = 4 * time.Second
	youthDelay = 300 * time.Millisecond
)

// choice is what a tree remembers in order to choose its parent.
type choice struct {
	// advice is acted on from advisedAt.
	advice    wire.Placement
	advisedAt clock.Instant

	// rival has looked better than the parent for long enough at rivalAt.
	rival   *link
	rivalAt clock.Instant

	// next is allowed, and becomes the parent at nextAt.
	next   *link
	nextAt clock.Instant

	// holding keeps the router's rank back, until holdUntil, from the parent's new epoch.
	holding   bool
	holdUntil clock.Instant

	requestAt clock.Instant
	backoff   time.Duration
}

// Advise replaces what the plan says of this tree.
func (t *Tree) Advise(advice wire.Placement) {
	if advice.Parent != t.advice.Parent || advice.Root != t.advice.Root || advice.Link != t.advice.Link {
		t.advisedAt, t.requestAt, t.backoff = t.Now+t.turn(), 0, 0
	}
	t.advice = advice
}

// Advice is what the plan says.
func (t *Tree) Advice() wire.Placement { return t.advice }

// Astray reports whether the router has another parent than the planned one, or passes over the planned link though that is up.
func (t *Tree) Astray() bool {
	return t.Position().Parent != t.advice.Parent ||
		slices.ContainsFunc(t.table.Links, func(l *link) bool { return l != t.parent && l.Up() && t.isPlannedLink(l) })
}

// turn is how long the router waits before it follows new advice. The backbone has more moves, and they matter less, so it goes last.
func (t *Tree) turn() time.Duration {
	spread := t.planSpread()
	switch {
	case spread == 0:
		return 0
	case t.kind == wire.Forest:
		return t.UpTo(spread)
	}
	return 2*spread + t.UpTo(4*spread)
}

// planSpread takes a driver's figures, or faint neighbours, for the sign of a radio.
func (t *Tree) planSpread() time.Duration {
	if slices.ContainsFunc(t.table.Links, func(l *link) bool { return l.Capacity() > 0 || l.Fragile() }) {
		return RadioSpread
	}
	return 0
}

func (c *choice) restartChoice() {
	c.rival, c.next, c.holding, c.holdUntil, c.backoff = nil, nil, false, 0, 0
}

// choose returns the parent that the router should have now, or nil.
func (t *Tree) choose() *link {
	t.holding = false
	var best root
	if t.kind == wire.Backbone {
		best, _ = t.bestRoot()
	}
	eligible := func(l *link) bool {
		return t.offers(l) && (t.kind == wire.Forest || l.Announced[t.kind].Root == best.id)
	}
	if t.parent == nil || !eligible(t.parent) {
		return t.replacement(eligible)
	}
	target := t.planned(eligible)
	if target == nil {
		target = t.improvement(eligible)
	}
	if target == t.parent {
		t.holdUntil, t.next = 0, nil
		return target
	}
	if !t.allows(target) {
		t.next, t.sought = nil, target
	} else if t.next != target {
		t.next, t.nextAt = target, t.After(moveDelay+2*t.kernel.Lag)
	} else if t.Due(t.nextAt) {
		return target
	}
	t.await(target)
	return t.parent
}

// replacement picks a parent for a router that has none. Failures are not damped.
func (t *Tree) replacement(eligible func(*link) bool) *link {
	var best *link
	for _, l := range t.table.Links {
		if eligible(l) && t.allows(l) && (best == nil || t.Prefer(l, best) < 0) {
			best = l
		}
	}
	if best == nil || !t.changesGateway(best) || t.rootLost(&t.shown) {
		return best
	}
	hope := slices.ContainsFunc(t.table.Links, func(l *link) bool { return l.Up() && l.Announced[t.kind].Root == t.shown.Root })
	if vouched := t.vouched(best); !vouched || hope && !t.Due(t.lostAt+gatewayGrace) || !t.Due(t.pauseEnd) {
		return nil
	}
	return best
}

// Prefer is negative if a is the better replacement.
func (t *Tree) Prefer(a, b *link) int {
	avoid := func(bad func(*link) bool) int {
		switch badA := bad(a); {
		case badA == bad(b):
			return 0
		case badA:
			return 1
		}
		return -1
	}
	return cmp.Or(
		avoid(t.outclassed),
		avoid(func(l *link) bool { return l.Overdue() || l.Silent() }),
		avoid((*link).Faulty),
		avoid(func(l *link) bool { return l.Announced[t.kind].LastResort && l.Peer.ID != t.advice.Parent }),
		avoid(t.changesGateway),
		// A sibling may not yet know that the parent whom both had is dead.
		avoid(func(l *link) bool { return t.lostParent != 0 && l.Announced[t.kind].Parent == t.lostParent }),
		avoid(func(l *link) bool { return t.Now < l.TrustedAt() }),
		cmp.Compare(t.adviceOrder(a), t.adviceOrder(b)),
		avoid(func(l *link) bool { return !t.isPlannedLink(l) }),
		cmp.Compare(t.score(a), t.score(b)),
	)
}

// unsound marks a parent that is left for a better one whatever the plan says.
func (t *Tree) unsound(l *link) bool {
	return l.Faulty() || l.Faded() || t.outclassed(l) || t.unaffordable(l)
}

// unaffordable reports whether a join would have to wait for the budget, as on a faint link it may for minutes.
func (t *Tree) unaffordable(l *link) bool {
	return !l.Sound() && (l != t.parent || !t.subtree.Accepted()) && !l.Affords(neighbour.Vital)
}

func (t *Tree) changesGateway(l *link) bool {
	return t.kind == wire.Forest && t.ranked && l.Announced[t.kind].Root != t.shown.Root
}

const unadvised = wire.MaxBackups + 1

// adviceOrder is 0 for the planned parent, and counts on through the backups.
func (t *Tree) adviceOrder(l *link) int {
	if t.kind == wire.Backbone && l.Announced[t.kind].Root != t.advice.Root {
		return unadvised
	}
	if l.Peer.ID == t.advice.Parent {
		return 0
	}
	if i := slices.Index(t.advice.Backups, l.Peer.ID); i >= 0 {
		return i + 1
	}
	return unadvised
}

// isPlannedLink reports whether the plan picks this one of the links to the planned parent.
func (t *Tree) isPlannedLink(l *link) bool { return l.ID == t.advice.Link && t.adviceOrder(l) == 0 }

// score is the router's own opinion of a parent. Lower is better.
func (t *Tree) score(l *link) float64 {
	if t.mode == wire.ModeBridge {
		return t.relayScore(l)
	}
	return float64(l.Announced[t.kind].Cost)/costUnit + l.WaryCost()
}

// planned returns the best link to the planned parent, if it is time to use one.
func (t *Tree) planned(eligible func(*link) bool) *link {
	var best *link
	price := func(l *link) float64 {
		switch {
		case t.isPlannedLink(l):
			return 0
		case l == t.parent:
			return l.Cost()*(1-improvementShare) - improvementMargin/2
		case l.Known() && l.ETX() == 1: // no luck flatters it, so it needs less of a lead
			return l.Cost()*(1-improvementShare/2) - improvementMargin/2
		}
		return l.Cost()
	}
	for _, l := range t.table.Links {
		if t.adviceOrder(l) == 0 && eligible(l) && !t.unsound(l) && (l == t.parent || t.Due(l.TrustedAt())) &&
			(best == nil || price(l) < price(best)) {
			best = l
		}
	}
	if best != nil && best != t.parent && t.Now >= t.advisedAt+PlanTime && t.subtree.Holds(best.Peer.ID) {
		return nil // a repair has put it below this router, and no epoch helps until it has left
	}
	if best != nil && !t.unsound(t.parent) && !t.Due(t.advisedAt) {
		return t.parent
	}
	if best == nil || best == t.parent || !t.changesGateway(best) {
		return best
	}
	if best.Announced[t.kind].Root != t.advice.Root {
		return nil // it would be a change of gateway that the plan did not ask for
	}
	if !t.Due(t.advisedAt + t.planSpread() + gatewayDelay) {
		return t.parent
	}
	return best
}

// improvement returns a neighbour that has been clearly better than the parent for a while, or else the parent.
func (t *Tree) improvement(eligible func(*link) bool) *link {
	best := t.parent
	if t.adviceOrder(t.parent) == unadvised || t.unsound(t.parent) {
		for _, l := range t.table.Links {
			if eligible(l) && (t.Now >= l.TrustedAt() || t.outclassed(t.parent)) && t.worthMoving(l) && t.standing(l) < t.standing(best) {
				best = l
			}
		}
	}
	if best == t.parent {
		t.rival = nil
		return best
	}
	if t.rival != best {
		delay := improvementDelay
		if t.Now < Youth || t.parent.Faulty() || t.outclassed(t.parent) {
			delay = youthDelay
		}
		t.rival, t.rivalAt = best, t.Now+delay/2+t.UpTo(delay)
	}
	if !t.Due(t.rivalAt) {
		return t.parent
	}
	return best
}

// standing favours the rival, so that two good neighbours cannot keep restarting each other's delay.
func (t *Tree) standing(l *link) float64 {
	if l == t.rival {
		return t.score(l) - improvementMargin
	}
	return t.score(l)
}

func (t *Tree) worthMoving(l *link) bool {
	if t.table.NamesUs(l, t.kind) {
		return false
	}
	present := t.score(t.parent)
	if t.mode == wire.ModeBridge {
		// Scores here say nothing of who is a descendant, but a leaf has none.
		return t.score(l) < present-t.relayMargin() && (t.allows(l) || t.subtree.Children() == 0)
	}
	if t.outclassed(t.parent) && !t.outclassed(l) {
		return true
	}
	share := improvementShare
	if t.changesGateway(l) && t.Now >= Youth && !t.outclassed(t.parent) {
		share = gatewayShare
	}
	return t.score(l) < present-max(improvementMargin, share*present)
}

// await works towards a parent whose rank is too low. In a new epoch any rank
// will do, so the router asks for one, and then lets it reach the target first.
func (t *Tree) await(target *link) {
	above := &t.parent.Announced[t.kind]
	// With a path that does not work, it waits on no other router's hold.
	stranded := t.parent.Faulty() || t.parent.Fragile() || t.outclassed(t.parent) || t.unaffordable(t.parent)
	if stranded {
		t.requestAt = min(t.requestAt, t.Now+hurriedBackoff)
		t.want(t.wanted, target.Announced[t.kind].Epoch < t.wanted)
	}
	switch {
	case above.Epoch > t.shown.Epoch:
		if t.holdUntil == 0 {
			t.holdUntil = t.Now + holdLimit
		}
		// Nobody who is detached is kept waiting, and a changed root is passed on at once.
		t.holding = (stranded || !t.urgent) && (t.kind == wire.Forest || above.Root == t.shown.Root) && !t.Due(t.holdUntil)
		if !t.holding {
			t.holdUntil = 0
			t.requestAt = t.After(max(t.backoff, firstRequestBackoff))
		}
	case t.next == nil && t.wanted == t.shown.Epoch && target.Announced[t.kind].Epoch == t.wanted && t.Due(max(t.requestAt, t.calmAt)):
		t.want(t.wanted+1, stranded)
		t.backoff = min(max(4*t.backoff, firstRequestBackoff), requestBackoffLimit)
	}
}
