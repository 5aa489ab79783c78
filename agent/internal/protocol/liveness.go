package protocol

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// A check probes a neighbour until it answers. If it never does, the link has failed.
const (
	// When a check starts: after silence, or because the last answer is old.
	treeSilence  = 1500 * time.Millisecond
	idleSilence  = 3500 * time.Millisecond
	fastSilence  = 150 * time.Millisecond
	idleInterval = 40 * time.Second
	// listedInterval serves in its place while the neighbour's hellos say that it hears this node.
	listedInterval = 2 * time.Minute

	// How a check runs. Its probes are spread over one of these spans, at no less than the least spacing.
	urgentSpan, relaxedSpan = 150 * time.Millisecond, 900 * time.Millisecond
	// pausesInSpan slows an urgent check of a link with sparse traffic, which loses little meanwhile.
	pausesInSpan   = 3
	leastSpacing   = 12 * time.Millisecond
	relaxedSpacing = 60 * time.Millisecond
	leastProbes    = 4
	mostProbes     = 100
	// falseAlarm is the chance that loss alone may use up a check's probes.
	falseAlarm  = 1e-5
	maxPatience = 1500 * time.Millisecond
	// helloWeight is how many answers the hellos are worth, in judging that loss.
	helloWeight = 8
	// leastETX allows for loss that a few hellos cannot show.
	leastETX   = 1.1
	answerFade = 63.0 / 64

	// A link that is down is challenged when it is heard, less and less often.
	challengeProbes   = 3
	retrySpacing      = 120 * time.Millisecond
	probeBackoffLimit = 8 * time.Second

	// parentSilence ends a neighbour's use as a parent. A spare link takes longer
	// to fail, by which time another run may have its address.
	parentSilence = treeSilence + maxPatience
	// letGo is the longest that a child can keep a parent that has stopped.
	letGo      = flightTime + parentSilence + kernelLag
	flightTime = 200 * time.Millisecond
	kernelLag  = 300 * time.Millisecond
	// longestTrust is the longest that a link stays up on hellos that do not list this node.
	longestTrust = idleInterval + idleInterval/10 + letGo
)

type liveness struct {
	checking, urgent bool
	// passive means that any frame from the neighbour ends the check.
	passive bool
	// stalled means that the neighbour's kernel forwards, though its agent is silent.
	stalled         bool
	sent            int
	startAt, nextAt Instant
	askedAt         Instant
	// answeredAt is the last answer's time, and idleAt about an idleInterval later.
	answeredAt, idleAt Instant
	// expectAt is when the fast probe that a released neighbour promised is overdue; zero if none is.
	expectAt Instant
	// newsAt is when there was news that the neighbour must hear. Probes carry it until one is answered.
	newsAt Instant

	retryAt Instant
	backoff time.Duration

	delay roundTrip
	// probes were sent in the checks that were answered. Old ones fade.
	probes, answered float64
}

// budget is how many probes a check may send. A radio retries unicast, so probes
// fare better than hellos do, and become the better guide as they add up.
func (l *link) budget(now Instant) int {
	c := &l.liveness
	return probesFor((c.probes + helloWeight*max(l.etx(now), leastETX)) / (c.answered + helloWeight))
}

// staleAt is when the last answer is too old for any link. One that seems far may only have had a busy router.
func (l *link) staleAt() Instant {
	if l.heardUs > 0 && l.distance.excess() == 0 {
		return l.liveness.idleAt + listedInterval - idleInterval
	}
	return l.liveness.idleAt
}

// probesFor is how many probes in a row a live link of this ETX will all but never lose.
func probesFor(etx float64) int {
	needed := math.Ceil(math.Log(falseAlarm) / math.Log(1-0.999/etx))
	return int(min(max(needed, leastProbes), mostProbes))
}

// check starts a check, or hurries the one that is running.
func (n *Node) check(l *link, urgent bool) {
	c := &l.liveness
	if !c.checking {
		c.checking, c.urgent, c.stalled, c.sent, c.startAt, c.nextAt = true, false, false, 0, n.now, n.now
	}
	c.urgent, c.passive = c.urgent || urgent, false
}

// challenge asks a link that is down to prove that it works.
func (n *Node) challenge(l *link) {
	if c := &l.liveness; !l.up && c.checking && l.upAt > 0 && c.sent < challengeProbes {
		c.nextAt = min(c.nextAt, c.askedAt+leastSpacing) // it can be heard again
	}
	if c := &l.liveness; !l.up && !l.dismissed && !c.checking && n.now >= c.retryAt {
		c.backoff = min(max(2*c.backoff, quickInterval), probeBackoffLimit)
		c.retryAt = n.now + c.backoff
		n.check(l, false)
	}
}

// misses reports whether a link has just failed, and left the node without a parent. It is then challenged unheard,
// which is dear: a radio sends each frame many times before it gives up.
func (n *Node) misses(l *link) bool {
	return !l.left && n.now < l.downAt+challengeProbes*retrySpacing &&
		slices.ContainsFunc(n.trees, func(t *tree) bool { return t.parent == nil && !t.root && t.lostParent == nodeTag(l.peer.ID) })
}

// judge ends a check that has run out.
func (n *Node) judge(l *link) {
	c := &l.liveness
	if !c.checking || n.now < c.nextAt {
		return
	}
	spent := c.sent >= l.budget(n.now) && n.now >= c.startAt+2*c.delay.timeout() && !c.stalled
	switch {
	case !l.up:
		c.checking = c.sent < challengeProbes && (l.heardAt > l.downAt || l.usage.servedAt > l.downAt || n.misses(l))
	case spent || n.now >= c.startAt+maxPatience && c.sent >= leastProbes:
		n.fail(l)
	}
}

// watch starts the checks and sends the probes that are due on a link.
func (n *Node) watch(l *link) {
	c := &l.liveness
	parent, child := n.relation(l)
	onward := n.carriesOnward(l, parent)
	switch {
	case !l.up:
		if !c.checking && n.misses(l) {
			n.challenge(l)
		}
	case child && c.expectAt != 0 && n.due(c.expectAt):
		c.expectAt = 0
		n.check(l, true)
	case c.newsAt != 0, (parent || child) && n.due(l.heardAt+treeSilence), n.due(l.heardAt + idleSilence), n.due(l.staleAt()),
		onward && n.due(c.answeredAt+activeInterval), l.distance.doubtful() && n.due(c.answeredAt+l.distance.spacing()):
		n.check(l, false)
	}
	if onward {
		n.suspect(l, upwardQuiet, true)
	} else if l.active(n.now) && l.usage.sentAt > l.usage.seenAt {
		n.suspect(l, downwardQuiet, false)
	}
	if c.checking && c.urgent && c.sent > 0 && !c.stalled {
		c.nextAt = min(c.nextAt, c.askedAt+l.spacing(n.now))
	}
	if c.checking && n.due(c.nextAt) {
		// A router that is flat out forwarding may starve its agent. That is no reason to leave it.
		if along, routed := n.routesBack(l); routed && c.sent%4 == 3 && !c.stalled {
			n.echo(l, Echo{IPv6, along})
		} else if l.compose().Probe = (&wire.Probe{Sent: n.now}); c.newsAt != 0 {
			l.compose().Announcements = n.announcements()
		}
		c.sent++
		c.askedAt, c.nextAt = n.now, n.after(l.spacing(n.now))
	}
	if l.up {
		n.tryLink(l, parent, onward)
	}
}

// spacing is the time to wait after the probe that a check last sent.
func (l *link) spacing(now Instant) time.Duration {
	c, span := &l.liveness, relaxedSpan
	if c.urgent && !c.stalled {
		span = min(max(urgentSpan, pausesInSpan*l.usage.usualPause), span)
	}
	spacing := max(span/time.Duration(l.budget(now)), leastSpacing)
	if !l.up && l.upAt > 0 {
		return retrySpacing
	}
	if c.sent == 1 || !l.up {
		spacing = min(max(spacing, c.delay.timeout()), relaxedSpacing)
	}
	return spacing
}

func (n *Node) related(l *link) bool {
	parent, child := n.relation(l)
	return parent || child
}

// relation says whether the neighbour is a parent, and a child, in any tree.
func (n *Node) relation(l *link) (parent, child bool) {
	for _, t := range n.trees {
		parent = parent || t.parent == l
		child = child || t.subtree.leaseOf(l) != nil
	}
	return parent, child
}

func (n *Node) receiveProbe(l *link, probe *wire.Probe) {
	if probe.Size > 0 {
		n.sendTo(l, &wire.Packet{Answer: &wire.Answer{Sent: probe.Sent, Padded: true}, Size: int(probe.Size)})
		return
	}
	answer := l.compose()
	answer.Answer = &wire.Answer{Sent: probe.Sent}
	// Whoever probes has missed something, or is new. Fast probes are routine.
	if !probe.Fast || !l.up {
		answer.Announcements = n.announcements()
	}
	l.liveness.expectAt = 0
	if probe.Fast {
		l.liveness.expectAt = n.now + fastSilence
	}
}

func (n *Node) receiveAnswer(l *link, answer *wire.Answer) {
	age := n.now - answer.Sent
	if age < 0 || age > maxPatience {
		return
	}
	if !l.up {
		n.establish(l)
	}
	if answer.Padded {
		l.frames.pass(n.now)
		return
	}
	c := &l.liveness
	c.delay.record(n.now, age)
	l.distance.record(n.now, age)
	// A passive check would count only when it is lucky, as a user's frame soon ends one that is not.
	if c.checking && !c.passive {
		// A run of losses that a fade explains says nothing of the link at other times.
		tries := min(float64(c.sent), 2*l.etx(n.now))
		c.probes, c.answered = c.probes*answerFade+tries, c.answered*answerFade+1
	}
	if answer.Sent >= c.newsAt.Truncate(time.Microsecond) {
		c.newsAt = 0
	}
	l.usage.seenAt = n.now
	c.checking, c.answeredAt, c.idleAt = false, n.now, n.now+n.roughly(idleInterval)
	l.frames.confirm(answer.Sent)
	for family := range l.forwarding {
		l.forwarding[family].confirm(answer.Sent)
	}
}

// noticeMove checks a parent at once when a sibling leaves it, for it may be dead.
func (n *Node) noticeMove(l *link, next wire.Announcement) {
	t, was := n.tree(next.Tree), l.announced[next.Tree].Parent
	if l.up && t != nil && t.parent != nil && was == nodeTag(t.parent.peer.ID) && next.Parent != was && !n.watched(t.parent) {
		n.check(t.parent, !next.Attached)
	}
}
