package neighbour

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A link that failed is not chosen freely for a while, which doubles each time that it fails again.
	probation   = 2 * time.Second
	maxFailures = 6
	// FailureMemory is how long a failure counts against a link.
	FailureMemory = 2 * time.Minute

	// A link lapses, with no probe, once it has been silent for so long that its loss would do that only
	// with lapseChance. That takes at least leastLapse, and at most longestLapse.
	lapseChance              = 1e-4
	leastLapse, longestLapse = 3500 * time.Millisecond, 45 * time.Second
	// loadedLapse is the least under load, when a hidden sender can drown a run of hellos.
	loadedLapse = 15 * time.Second
	// LongestTrust is the longest that a neighbour keeps a link up after this router last heard it.
	// It is listed until the link lapses here, and the link then lapses there.
	LongestTrust = 2*longestLapse + ParentSilence
)

// Role is what a link is to the router's trees.
type Role struct {
	Parent, Child bool
	// Onward means that the router relies on it for the traffic that is on it.
	Onward bool
	// Returns says, by family, that the neighbour's kernel sends this router's packets straight back.
	Returns [Families]bool
	// Tunnel is the bytes that wrap a user's frame on it.
	Tunnel int
}

func (r Role) used() bool { return r.Parent || r.Child || r.Onward }

// binding means that the link must end within [ParentSilence] of its last word. A killed
// child's tunnel goes on flooding, and could close a loop once another router takes its switch.
func (r Role) binding() bool { return r.Parent || r.Child && r.Tunnel > 0 }

// Link is one run of one neighbour, on one interface.
type Link struct {
	Peer   wire.Peer
	Hop    Hop
	Tag    wire.Tag
	Medium *Medium
	// GreetsAlone means that its hellos come by unicast.
	GreetsAlone bool

	clock *clock.Clock
	role  Role

	up           bool
	upAt, downAt clock.Instant
	failures     int

	// addressedAt is when the neighbour last sent unicast, and confirmedAt when it showed that it hears this router.
	foundAt, heardAt, addressedAt, confirmedAt clock.Instant

	// succeededAt is when a later run of the neighbour was found.
	succeededAt clock.Instant

	// told is its last hello, which came at greetedAt. missedAt is when one was last overdue, and weighedAt dates the last that might have earned a challenge.
	told                           wire.Hello
	greetedAt, missedAt, weighedAt clock.Instant
	hellos                         hellos
	// heardUs is the share of our hellos that it gets, if it lists us.
	heardUs  float64
	listsUs  bool
	usualETX float64
	faded    bool
	capacity capacity
	distance distance
	delay    roundTrip

	// paddedAt is when a full-sized datagram was last sent.
	paddedAt clock.Instant

	release    release
	check      check
	answers    answers
	challenges challenges
	sounding   sounding
	usage      usage
	frames     trial
	forwarding [Families]trial
}

// Add makes a link to a neighbour that has just been heard. It is down until the neighbour answers a probe.
func (m *Medium) Add(peer wire.Peer, hop Hop) *Link {
	l := &Link{Peer: peer, Hop: hop, Tag: linkTag(peer.Boot, hop.Address), Medium: m, clock: m.clock, foundAt: m.clock.Now, heardAt: m.clock.Now}
	// A restart leaves the radio path as it was.
	for _, old := range m.links {
		if old.Hop != hop || old.Peer.ID != peer.ID {
			continue
		}
		if old.succeededAt = m.clock.Now; m.clock.Now-old.heardAt < earshot {
			l.hellos = old.hellos
			l.hellos.restarted = true
			l.usualETX, l.capacity, l.distance = old.usualETX, old.capacity, old.distance
		}
	}
	if l.Capacity() == 0 {
		l.takeFigures()
	}
	m.links = append(m.links, l)
	return l
}

// Resume carries on from the same link as it was before its interface went away.
func (l *Link) Resume(old *Link) {
	l.failures, l.downAt, l.usage.servedAt = old.failures, old.downAt, old.usage.servedAt
}

// succeeded reports whether another run has been heard at the neighbour's address, and this one not since.
// That may be a replay, so it counts only once this run has also been silent for as long as a reboot takes.
func (l *Link) succeeded() bool { return l.succeededAt > l.heardAt }

// Up reports whether the neighbour has answered by unicast, and has not failed since.
func (l *Link) Up() bool { return l.up }

// FoundAt is when the neighbour was first heard.
func (l *Link) FoundAt() clock.Instant { return l.foundAt }

// HeardAt is when a sealed datagram last came from it.
func (l *Link) HeardAt() clock.Instant { return l.heardAt }

// DownAt is when the link last failed.
func (l *Link) DownAt() clock.Instant { return l.downAt }

// TrustedAt is when the link ends its probation.
func (l *Link) TrustedAt() clock.Instant {
	if l.failures == 0 {
		return 0
	}
	return l.upAt + probation<<(l.failures-1)
}

// Hear notes a sealed datagram.
func (l *Link) Hear(unicast bool) {
	if unicast {
		l.addressedAt = l.clock.Now
	}
	if l.clock.Now-l.heardAt > leastLapse && l.Sound() {
		l.challenges = challenges{} // it was away, and so could not answer
	}
	l.heardAt, l.sounding = l.clock.Now, sounding{}
	if c := &l.check; c.running && c.endsBy == anyDatagram {
		c.running = false
	}
}

// Fail takes the link down.
func (l *Link) Fail() {
	now := l.clock.Now
	if now-l.upAt > FailureMemory {
		l.failures = 0
	}
	if l.Active() && l.usage.sentAt > l.usage.seenAt && l.Capacity() > 0 && !l.troubled() {
		l.Medium.cloggedUntil = now + clogTime
	}
	l.capacity.misled = true // by the retries into the void
	l.up, l.downAt, l.failures = false, now, min(l.failures+1, maxFailures)
	l.check, l.challenges, l.sounding, l.release.expectAt = check{}, challenges{}, sounding{}, 0
	for family, t := range l.forwarding {
		l.forwarding[family] = trial{failed: t.failed, doneAt: t.doneAt}
	}
}

func (l *Link) establish() {
	l.up, l.upAt, l.challenges = true, l.clock.Now, challenges{}
	l.frames = trial{failed: l.frames.failed, doneAt: l.frames.doneAt, nextAt: l.clock.Now + l.clock.Roughly(firstTrial)}
}

// lapsed reports whether the hellos alone show that the link is gone.
func (l *Link) lapsed() bool {
	m := l.Medium
	if l.clock.Due(l.confirmedAt + longestLapse) {
		return true
	}
	silentSince := max(l.heardAt, m.troubledAt)
	if !l.clock.Due(silentSince+leastLapse) || m.troubled || m.loaded && !l.clock.Due(silentSince+loadedLapse) {
		return false
	}
	// No run of hellos proves a link perfect.
	lost := 1 - l.hellos.raw.delivery()*float64(l.hellos.raw.span)/float64(l.hellos.raw.span+1)
	hellos := math.Log(lapseChance) / math.Log(min(lost, 1-leastDelivery))
	return l.clock.Due(silentSince + time.Duration(hellos*float64(l.helloInterval())))
}

// Fault says why the link is unfit for users' packets, if it is.
func (l *Link) Fault() wire.Fault {
	switch {
	case !l.up && l.refusesUnicast():
		return wire.FaultNoUnicast
	case !l.up:
	case l.frames.failed:
		return wire.FaultNoLargeFrame
	case l.Faulty():
		return wire.FaultNoForwarding
	}
	return ""
}

// Faulty reports whether the link has failed a trial.
func (l *Link) Faulty() bool {
	return l.frames.failed || l.forwarding[IPv6].failed || l.forwarding[IPv4].failed
}

// Narrow reports whether the link drops full frames.
func (l *Link) Narrow() bool { return l.frames.failed }
