package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// A link that is down is challenged: one probe asks it to prove that it works. A radio sends that
// many times if it does not, so a link must earn its challenges, and is otherwise only listened to.
const (
	// The wait between challenges doubles from the first to the last, or to the spare one if nobody needs the link.
	firstBackoff, lastBackoff, spareBackoff = 60 * time.Millisecond, 2 * time.Second, 2 * time.Minute
	// challengeTurn, for each neighbour, spreads the challenges of those who all hear a newcomer at once.
	challengeTurn = 20 * time.Millisecond

	// A router keeps a link of up to spareETX while it has fewer than fewLinks.
	// It keeps every sound one, unless it hears over mostKnown neighbours: then only its best manyLinks.
	fewLinks, manyLinks, mostKnown = 3, 12, 32
	spareETX                       = 10
	// Below slowMbit, a spare link waits until the budget has nothing better to do.
	slowMbit = 6
	// resolveTime is how long the kernel may try to find a neighbour's MAC address, while probes wait in its queue.
	resolveTime = 3 * time.Second
)

type challenges struct {
	// sent counts them since firstAt, and refused those that had no excuse for going unanswered.
	sent, refused   int
	firstAt, lastAt clock.Instant
	// dueAt is when the next is to be sent, at this worth; zero if none is.
	dueAt clock.Instant
	worth Worth
}

// backoff is the wait after the last challenge.
func (c *challenges) backoff(longest time.Duration) time.Duration {
	return min(firstBackoff<<min(c.sent, 16)/2, longest)
}

// MayChallenge reports whether the link would be challenged now, if it were needed.
func (l *Link) MayChallenge() bool {
	c := &l.challenges
	return c.sent == 0 || l.clock.Due(c.lastAt+c.backoff(lastBackoff))
}

// Challenged reports whether the answer to a challenge may be on its way.
func (l *Link) Challenged() bool {
	return l.challenges.sent > 0 && !l.clock.Due(l.challenges.lastAt+firstBackoff/2)
}

// Challenge asks a link that is down to prove that it works, unless it has just failed to.
func (l *Link) Challenge(worth Worth) {
	if c := &l.challenges; !l.up && l.MayChallenge() {
		c.dueAt, c.worth = max(l.clock.Now, 1), max(c.worth, worth)
	}
}

// challenge returns the one that is due. A link that nobody needs now may still earn one by a hello, as a repair or a plan may.
func (l *Link) challenge() Orders {
	m, c, now := l.Medium, &l.challenges, l.clock.Now
	if c.dueAt == 0 && l.greetedAt > max(c.lastAt, l.downAt, l.weighedAt) {
		if l.weighedAt = l.greetedAt; l.deserving() && (c.sent == 0 || now >= c.lastAt+c.backoff(spareBackoff)) {
			c.dueAt, c.worth = now+l.clock.UpTo(challengeTurn*time.Duration(m.heard))+1, Upkeep
		}
	}
	if c.dueAt == 0 || !l.clock.Due(c.dueAt) || !l.Affords(c.worth) {
		return Orders{}
	}
	orders := Orders{Probe: c.worth != Upkeep || l.deserving(), Worth: c.worth}
	if c.dueAt, c.worth = 0, 0; !orders.Probe {
		return orders // enough others have come up meanwhile
	}
	if c.sent == 0 {
		c.firstAt = now
	} else if now > c.firstAt+resolveTime && !l.troubled() {
		c.refused++
	}
	c.sent, c.lastAt = c.sent+1, now
	l.clock.After(firstBackoff / 2)
	return orders
}

func (l *Link) deserving() bool {
	m := l.Medium
	switch {
	case !l.listsUs && !l.GreetsAlone || !l.Known():
		return false
	case m.up < fewLinks:
		return l.ETX() <= spareETX || l.GreetsAlone
	case l.Capacity() > 0 && l.Capacity() < slowMbit && !m.Budget.ample(l.clock.Now):
		return false // a slow link must not hold up the better ones
	case !l.Sound() || m.up < manyLinks || m.heard <= mostKnown:
		return l.Sound()
	}
	asGood := 0
	for _, other := range m.links {
		if other.up && other.Cost() < 1.25*l.Cost() {
			asGood++
		}
	}
	return asGood < manyLinks
}

// refusesUnicast means that good hellos keep coming, and list this router, but that more challenges have failed than loss explains.
func (l *Link) refusesUnicast() bool {
	c := &l.challenges
	return c.refused >= 2 && c.sent > probesFor(l.ETX()) && l.listsUs && l.Sound() && l.clock.Now-l.heardAt < leastLapse
}
