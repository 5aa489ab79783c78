package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// linkMemory is how long a silent link is remembered, and with it the counters that expose replays.
	linkMemory = 10 * time.Minute
	// leastDelivery caps the ETX of a link at 100.
	leastDelivery = 0.1
	// faultCost makes a faulty link dearer than any sound path.
	faultCost = 200

	// A link that failed is not chosen freely for a while, which doubles each time that it fails again.
	probation     = 2 * time.Second
	maxFailures   = 6
	failureMemory = 2 * time.Minute

	// A link has faded once its ETX is this many times what the plan knew of, until it is nearly as good again.
	fadedFactor, recoveredFactor = 2.2, 1.3
)

// link is one run of one neighbour, on one interface. Until it is up, nothing
// that it says is acted on, for it may be a replay.
type link struct {
	peer  wire.Peer
	hop   Hop
	radio *radio
	tag   wire.Tag

	// up means that the neighbour answers by unicast. left means that it said goodbye.
	up, left bool
	// replaced means that another run has answered at its address. A late answer can mislead, so any news undoes it.
	replaced     bool
	upAt, downAt Instant
	failures     int

	// dismissed means that this agent is stopping, and has sent nothing but goodbyes since dismissedAt.
	dismissed              bool
	dismissedAt, goodbyeAt Instant

	foundAt, heardAt Instant
	// The highest counters seen. A radio may hold multicasts back, so each kind has its own (RFC 9467).
	multicast, unicast, announcedAt uint64

	hellos history
	// greetsAlone means that its hellos come by unicast.
	greetsAlone bool
	distance    distance
	// heardUs is the share of our hellos that the neighbour last reported; zero if none.
	heardUs   float64
	announced [wire.Trees]wire.Announcement

	// plannedETX is what it was when the plan came, and faded means that it has become far worse.
	plannedETX float64
	faded      bool

	usage      usage
	ways       waysTalk
	asChild    [wire.Trees]childhood
	epochs     [wire.Trees]epochTalk
	liveness   liveness
	frames     trial
	forwarding [families]trial

	draft *wire.Packet
}

// compose returns the datagram that will go to the neighbour at the end of this step.
func (l *link) compose() *wire.Packet {
	if l.draft == nil {
		l.draft = &wire.Packet{}
	}
	return l.draft
}

func (l *link) sendDelivery(now Instant) float64 {
	if l.heardUs == 0 && now-l.foundAt < 3*helloInterval {
		return l.hellos.delivery() // no word yet, so assume that the link is symmetric
	}
	return l.heardUs
}

// etx is the expected number of transmissions for a packet and its acknowledgement.
func (l *link) etx(now Instant) float64 {
	return 1 / (max(l.hellos.delivery(), leastDelivery) * max(l.sendDelivery(now), leastDelivery))
}

func (l *link) cost(now Instant) float64 {
	cost := l.etx(now) * l.baseCost()
	if l.faulty() {
		return cost + faultCost
	}
	return cost
}

func (l *link) noticeFading(now Instant) {
	factor := fadedFactor
	if l.faded {
		factor = recoveredFactor
	}
	l.faded = l.hellos.known() && l.etx(now) > factor*max(l.plannedETX, 1)
}

func (l *link) faulty() bool { return l.frames.failed || !l.forwards() }

func (l *link) forwards() bool { return !l.forwarding[IPv6].failed && !l.forwarding[IPv4].failed }

// mayStillSend allows for a link that has failed only at this end.
func (n *Node) mayStillSend(l *link) bool {
	return l.up || !l.left && !l.replaced && !n.due(l.downAt+letGo)
}

// trustedAt is when the link ends its probation.
func (l *link) trustedAt() Instant {
	if l.failures == 0 {
		return 0
	}
	return l.upAt + probation<<(l.failures-1)
}

// Receive takes an authenticated packet.
func (n *Node) Receive(now Instant, from Hop, multicast bool, p *wire.Packet) {
	n.now = now
	if p.From.ID == n.config.Self.ID {
		n.receiveOwn(from, multicast, p)
		return
	}
	l := n.linkFor(from, p)
	if l == nil || !l.fresh(multicast, p.Counter) {
		return
	}
	if now-l.heardAt > idleSilence {
		l.liveness.retryAt, l.liveness.backoff = 0, 0
	}
	l.heardAt, l.replaced = now, false
	if p.Counter > l.announcedAt && len(p.Announcements) > 0 {
		l.announcedAt = p.Counter
		for _, a := range p.Announcements {
			n.noticeMove(l, a)
			l.announced[a.Tree] = a
			if t := n.tree(a.Tree); t != nil && l.up {
				t.compareLease(l)
				t.hearRequest(l, p.Probe != nil)
			}
		}
	}
	switch {
	case p.Goodbye || l.left || n.stopping != never && !l.up:
		n.receiveGoodbye(l, p)
	case multicast:
		n.receiveHello(l, p.Hello)
	default:
		n.receiveUnicast(l, p)
	}
}

func (l *link) fresh(multicast bool, counter uint64) bool {
	highest := &l.unicast
	if multicast {
		highest = &l.multicast
	}
	if counter <= *highest {
		return false
	}
	*highest = counter
	return true
}

func (n *Node) receiveOwn(from Hop, multicast bool, p *wire.Packet) {
	switch {
	case p.From.Boot != n.config.Self.Boot:
		n.twinHeard = n.now
	case !multicast && p.Answer != nil:
		n.receiveEcho(familyOf(from.Address), p.Answer)
	}
}

func (n *Node) receiveHello(l *link, hello *wire.Hello) {
	if hello != nil {
		l.hellos.record(hello.Sequence, !l.up || n.now-l.upAt < 2*helloInterval)
		was := l.heardUs
		l.heardUs = 0
		us := linkTag(n.config.Self.Boot, l.radio.Address)
		for _, heard := range hello.Heard {
			if heard.Link == us {
				l.heardUs = float64(heard.Delivery) / 255
			}
		}
		if l.up && was > 0 && l.heardUs == 0 {
			n.check(l, false) // it has stopped hearing us
		}
	}
	n.challenge(l)
}

func (n *Node) receiveUnicast(l *link, p *wire.Packet) {
	if p.Answer != nil {
		n.receiveAnswer(l, p.Answer)
	}
	if p.Probe != nil {
		n.receiveProbe(l, p.Probe)
	}
	if !l.up {
		n.challenge(l)
		return
	}
	if p.Ways != nil {
		n.receiveWays(l, p.Ways)
	}
	for _, join := range p.Joins {
		if t := n.tree(join.Tree); t != nil {
			t.receiveJoin(l, join)
		}
	}
	for _, receipt := range p.Receipts {
		if t := n.tree(receipt.Tree); t != nil {
			t.receiveReceipt(l, receipt)
		}
	}
}

// linkFor finds or makes the link that a packet came over, or returns nil if there may be none.
func (n *Node) linkFor(from Hop, p *wire.Packet) *link {
	for _, l := range n.links {
		if l.peer == p.From && l.hop == from {
			return l
		}
	}
	r := n.radio(from.Interface)
	if r == nil || slices.Contains(n.plan.Revoked, p.From.ID) || !n.makeRoom() {
		return nil
	}
	l := &link{peer: p.From, hop: from, radio: r, tag: linkTag(p.From.Boot, from.Address), foundAt: n.now, heardAt: n.now}
	if i := slices.IndexFunc(n.parked, func(old *link) bool { return old.peer == l.peer && old.hop == l.hop }); i >= 0 {
		old := n.parked[i]
		l.failures, l.downAt, l.ways, l.asChild = old.failures, old.downAt, old.ways, old.asChild
		*old, l = *l, old // trees and shortcuts may still name it
		n.parked = slices.Delete(n.parked, i, i+1)
	}
	n.links = append(n.links, l)
	return l
}

// makeRoom never gives up a working link for an unproven one.
func (n *Node) makeRoom() bool {
	if len(n.links) < wire.MaxLinks {
		return true
	}
	var stalest *link
	for _, l := range n.links {
		if !l.up && (stalest == nil || l.heardAt < stalest.heardAt) {
			stalest = l
		}
	}
	n.forget(func(l *link) bool { return l == stalest })
	return stalest != nil
}

func (n *Node) forget(gone func(*link) bool) {
	n.links = slices.DeleteFunc(n.links, func(l *link) bool {
		if !gone(l) {
			return false
		}
		if l.mayTrustUs(n.now) {
			n.unnoticedUntil = n.now + letGo
		}
		n.fail(l)
		n.parked = append(n.parked[max(0, len(n.parked)+1-wire.MaxLinks):], l)
		return true
	})
}

// establish brings a link up. An earlier run of the same agent at that address is over.
func (n *Node) establish(l *link) {
	if l.upAt == 0 {
		l.radio.quick, l.radio.helloAt = quickHellos, min(l.radio.helloAt, l.radio.saidAt+quickInterval)
	}
	l.up, l.upAt = true, n.now
	for _, t := range n.trees {
		t.compareLease(l)
	}
	l.frames = trial{failed: l.frames.failed, doneAt: l.frames.doneAt, nextAt: n.now + n.roughly(firstTrial)}
	for _, old := range n.links {
		if old != l && old.hop == l.hop && old.peer.ID == l.peer.ID {
			n.fail(old)
			old.replaced = true
		}
	}
}

// fail takes a link down, and with it all that the trees had on it.
func (n *Node) fail(l *link) {
	if !l.up {
		return
	}
	if n.now-l.upAt > failureMemory {
		l.failures = 0
	}
	l.up, l.failures = false, min(l.failures+1, maxFailures)
	l.liveness = liveness{delay: l.liveness.delay, probes: l.liveness.probes, answered: l.liveness.answered}
	l.downAt = n.now
	for family, t := range l.forwarding {
		l.forwarding[family] = trial{failed: t.failed, doneAt: t.doneAt}
	}
	for _, t := range n.trees {
		t.linkFailed(l)
	}
}
