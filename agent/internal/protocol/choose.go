package protocol

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// gatewayGrace is how long a node stays detached in the hope of keeping its
	// gateway, for a change breaks every connection that goes through NAT.
	gatewayGrace = 100 * time.Millisecond
	// longestPause is how long a radio may hold its frames, as when it scans, and lose none.
	longestPause = 300 * time.Millisecond
	// gatewayDelay lets a plan's other moves go first, so that children who are
	// to keep their gateway have left before their parent changes its own.
	gatewayDelay = 400 * time.Millisecond
	// moveDelay lets the withdrawals from moves further down pass first. A node
	// that took their stale prefixes to its new parent could make packets circle.
	moveDelay = 50 * time.Millisecond
	// holdLimit is how long a node keeps its old rank while it awaits a new epoch from the parent that it wants.
	holdLimit = 3 * neighbour.HelloInterval
	// planTime is how long the moves of a new plan may take.
	planTime = holdLimit
	// radioSpread is the time over which routers on a radio start a plan's moves in the forest. All at once, their frames would collide.
	radioSpread = 700 * time.Millisecond

	firstRequestBackoff = 250 * time.Millisecond
	requestBackoffLimit = time.Minute
	// hurriedBackoff is the limit while the parent's way does not work.
	hurriedBackoff = time.Second

	// An improvement must be this large, and last this long.
	improvementShare  = 0.2
	improvementMargin = 0.5
	improvementDelay  = 3 * time.Second
	// gatewayShare is the improvement that is worth a change of gateway.
	gatewayShare = 0.6
	// During its youth a node has no connections to break, and improves quickly.
	youth      = 4 * time.Second
	youthDelay = 300 * time.Millisecond
)

// choice is what a tree remembers in order to choose its parent.
type choice struct {
	// advice is acted on from advisedAt.
	advice    wire.Placement
	advisedAt Instant

	// rival has looked better than the parent for long enough at rivalAt.
	rival   *link
	rivalAt Instant

	// next is allowed, and becomes the parent at nextAt.
	next   *link
	nextAt Instant

	// holding keeps the node's rank back, until holdUntil, from the parent's new epoch.
	holding   bool
	holdUntil Instant

	requestAt Instant
	backoff   time.Duration
}

func (t *tree) advise(advice wire.Placement) {
	if advice.Parent != t.advice.Parent || advice.Root != t.advice.Root || advice.Link != t.advice.Link {
		t.advisedAt, t.requestAt, t.backoff = t.n.Now+t.turn(), 0, 0
	}
	t.advice = advice
}

// turn is how long the node waits before it follows new advice. The backbone has more moves, and they matter less, so it goes last.
func (t *tree) turn() time.Duration {
	spread := t.n.planSpread()
	switch {
	case spread == 0:
		return 0
	case t.kind == wire.Forest:
		return t.n.UpTo(spread)
	}
	return 2*spread + t.n.UpTo(4*spread)
}

// planSpread takes a driver's figures, or faint neighbours, for the sign of a radio.
func (n *Node) planSpread() time.Duration {
	if slices.ContainsFunc(n.links, func(l *link) bool { return l.Capacity() > 0 || l.Fragile() }) {
		return radioSpread
	}
	return 0
}

func (c *choice) restartChoice() {
	c.rival, c.next, c.holding, c.holdUntil, c.backoff = nil, nil, false, 0, 0
}

// choose returns the parent that the node should have now, or nil.
func (t *tree) choose() *link {
	t.holding = false
	var best root
	if t.kind == wire.Backbone {
		best, _ = t.bestRoot()
	}
	eligible := func(l *link) bool {
		return t.offers(l) && (t.kind == wire.Forest || l.announced[t.kind].Root == best.id)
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
		t.next, t.nextAt = target, t.n.After(moveDelay+2*t.n.lag)
	} else if t.n.Due(t.nextAt) {
		return target
	}
	t.await(target)
	return t.parent
}

// replacement picks a parent for a node that has none. Failures are not damped.
func (t *tree) replacement(eligible func(*link) bool) *link {
	var best *link
	for _, l := range t.n.links {
		if eligible(l) && t.allows(l) && (best == nil || t.prefer(l, best) < 0) {
			best = l
		}
	}
	if best == nil || !t.changesGateway(best) || t.rootLost(&t.shown) {
		return best
	}
	hope := slices.ContainsFunc(t.n.links, func(l *link) bool { return l.Up() && l.announced[t.kind].Root == t.shown.Root })
	if vouched := t.vouched(best); !vouched || hope && !t.n.Due(t.lostAt+gatewayGrace) || !t.n.Due(t.pauseEnd) {
		return nil
	}
	return best
}

// prefer is negative if a is the better replacement.
func (t *tree) prefer(a, b *link) int {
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
		avoid(func(l *link) bool { return l.announced[t.kind].LastResort && l.Peer.ID != t.advice.Parent }),
		avoid(t.changesGateway),
		// A sibling may not yet know that the parent whom both had is dead.
		avoid(func(l *link) bool { return t.lostParent != 0 && l.announced[t.kind].Parent == t.lostParent }),
		avoid(func(l *link) bool { return t.n.Now < l.TrustedAt() }),
		cmp.Compare(t.adviceOrder(a), t.adviceOrder(b)),
		avoid(func(l *link) bool { return !t.isPlannedLink(l) }),
		cmp.Compare(t.score(a), t.score(b)),
	)
}

// unsound marks a parent that is left for a better one whatever the plan says.
func (t *tree) unsound(l *link) bool { return l.Faulty() || l.Faded() || t.outclassed(l) }

func (t *tree) changesGateway(l *link) bool {
	return t.kind == wire.Forest && t.ranked && l.announced[t.kind].Root != t.shown.Root
}

const unadvised = wire.MaxBackups + 1

// adviceOrder is 0 for the planned parent, and counts on through the backups.
func (t *tree) adviceOrder(l *link) int {
	if t.kind == wire.Backbone && l.announced[t.kind].Root != t.advice.Root {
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
func (t *tree) isPlannedLink(l *link) bool { return l.id == t.advice.Link && t.adviceOrder(l) == 0 }

// score is the node's own opinion of a parent. Lower is better.
func (t *tree) score(l *link) float64 {
	if t.n.config.Mode == wire.ModeBridge {
		return t.bridgeScore(l)
	}
	return float64(l.announced[t.kind].Cost)/costUnit + l.WaryCost()
}

// planned returns the best link to the planned parent, if it is time to use one.
func (t *tree) planned(eligible func(*link) bool) *link {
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
	for _, l := range t.n.links {
		if t.adviceOrder(l) == 0 && eligible(l) && !t.unsound(l) && (l == t.parent || t.n.Due(l.TrustedAt())) &&
			(best == nil || price(l) < price(best)) {
			best = l
		}
	}
	if best != nil && best != t.parent && t.n.Now >= t.advisedAt+planTime && t.subtree.has(t.n.config.prefixOf(best.Peer.ID)) {
		return nil // a repair has put it below this node, and no epoch helps until it has left
	}
	if best != nil && !t.unsound(t.parent) && !t.n.Due(t.advisedAt) {
		return t.parent
	}
	if best == nil || best == t.parent || !t.changesGateway(best) {
		return best
	}
	if best.announced[t.kind].Root != t.advice.Root {
		return nil // it would be a change of gateway that the plan did not ask for
	}
	if !t.n.Due(t.advisedAt + t.n.planSpread() + gatewayDelay) {
		return t.parent
	}
	return best
}

// improvement returns a neighbour that has been clearly better than the parent for a while, or else the parent.
func (t *tree) improvement(eligible func(*link) bool) *link {
	n, best := t.n, t.parent
	if t.adviceOrder(t.parent) == unadvised || t.unsound(t.parent) {
		for _, l := range n.links {
			if eligible(l) && (n.Now >= l.TrustedAt() || t.outclassed(t.parent)) && t.worthMoving(l) && t.standing(l) < t.standing(best) {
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
		if n.Now < youth || t.parent.Faulty() || t.outclassed(t.parent) {
			delay = youthDelay
		}
		t.rival, t.rivalAt = best, n.Now+delay/2+n.UpTo(delay)
	}
	if !n.Due(t.rivalAt) {
		return t.parent
	}
	return best
}

// standing favours the rival, so that two good neighbours cannot keep restarting each other's delay.
func (t *tree) standing(l *link) float64 {
	if l == t.rival {
		return t.score(l) - improvementMargin
	}
	return t.score(l)
}

func (t *tree) worthMoving(l *link) bool {
	if l.announced[t.kind].Parent == nodeTag(t.n.config.Self.ID) {
		return false
	}
	present := t.score(t.parent)
	if t.n.config.Mode == wire.ModeBridge {
		// Scores here say nothing of who is a descendant, but a leaf has none.
		return t.score(l) < present-t.bridgeMargin() && (t.allows(l) || len(t.subtree.leases) == 0)
	}
	share := improvementShare
	if t.changesGateway(l) && t.n.Now >= youth && !t.outclassed(t.parent) {
		share = gatewayShare
	}
	return t.score(l) < present-max(improvementMargin, share*present)
}

// await works towards a parent whose rank is too low. In a new epoch any rank
// will do, so the node asks for one, and then lets it reach the target first.
func (t *tree) await(target *link) {
	n, above := t.n, &t.parent.announced[t.kind]
	// With a way that does not work, it waits on no other node's hold.
	stranded := t.parent.Faulty() || t.parent.Fragile() || t.outclassed(t.parent)
	if stranded {
		t.requestAt = min(t.requestAt, n.Now+hurriedBackoff)
		t.want(t.wanted, target.announced[t.kind].Epoch < t.wanted)
	}
	switch {
	case above.Epoch > t.shown.Epoch:
		if t.holdUntil == 0 {
			t.holdUntil = n.Now + holdLimit
		}
		// Nobody who is detached is kept waiting, and a changed root is passed on at once.
		t.holding = (stranded || !t.urgent) && (t.kind == wire.Forest || above.Root == t.shown.Root) && !n.Due(t.holdUntil)
		if !t.holding {
			t.holdUntil = 0
			t.requestAt = n.After(max(t.backoff, firstRequestBackoff))
		}
	case t.next == nil && t.wanted == t.shown.Epoch && target.announced[t.kind].Epoch == t.wanted && n.Due(max(t.requestAt, t.calmAt)):
		t.want(t.wanted+1, stranded)
		t.backoff = min(max(4*t.backoff, firstRequestBackoff), requestBackoffLimit)
	}
}
