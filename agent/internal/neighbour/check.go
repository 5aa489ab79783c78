package neighbour

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// A check probes a neighbour until it answers. If it never does, the link has failed.
const (
	// A parent is checked after this much silence.
	treeSilence = 1500 * time.Millisecond
	// Each medium probes one spare link in refreshGap, if its last answer is older than refreshAge.
	refreshGap, refreshAge = 20 * time.Second, 2 * time.Minute

	// A check spreads its probes over one of these spans, at no less than the least spacing.
	urgentSpan, relaxedSpan = 150 * time.Millisecond, 900 * time.Millisecond
	leastSpacing            = 12 * time.Millisecond
	// firstSpacing is the longest that the first probe is waited for, if round trips are usually slow.
	firstSpacing = 60 * time.Millisecond
	// patientSpacing serves once those have gone unanswered, and throughout in trouble.
	patientSpacing = 200 * time.Millisecond
	// pausesInSpan slows an urgent check of a link with sparse traffic, which loses little meanwhile.
	pausesInSpan = 3
	// falseAlarm is the chance that loss alone may use up a check's probes.
	falseAlarm              = 1e-5
	leastProbes, mostProbes = 4, 20

	// Patience is the longest that a check lasts on a channel that works, and that an answer may take.
	Patience = 1500 * time.Millisecond
	// troubledPatience serves in its place in trouble.
	troubledPatience = 8 * time.Second
	// ParentSilence ends a neighbour's use as a parent in any weather, as another run may have its address by then.
	ParentSilence = treeSilence + Patience

	// helloWeight is how many answers the hellos are worth, in judging a link's loss.
	helloWeight = 8
	// leastETX allows for loss that a few hellos cannot show. Loss beyond mostETX must be seen in the probes themselves.
	leastETX, mostETX = 1.1, 1.6
	answerFade        = 63.0 / 64
)

// proof is what ends a check. Each is harder to give than the one before.
type proof uint8

const (
	anyFrame proof = iota
	anyDatagram
	anAnswer
)

type check struct {
	running, urgent bool
	endsBy          proof
	worth           Worth
	// stalled means that the neighbour's kernel forwards, though its agent is silent.
	stalled                  bool
	sent                     int
	startAt, askedAt, nextAt clock.Instant
	// newsAt is when there was news that the neighbour must hear. Probes carry it until one is answered.
	newsAt clock.Instant
}

// answers is how a link's probes have fared.
type answers struct {
	lastAt clock.Instant
	// probes were sent in the checks that were answered. Old ones fade.
	probes, answered float64
}

// Orders are what to send on a link.
type Orders struct {
	Worth Worth
	// Probe goes with the announcements if News is set.
	Probe, News bool
	// Large is the size of a padded probe, unless zero.
	Large int
	Echo  [Families]bool
}

// Check starts a check that only an answer ends, or hurries the one that is running.
func (l *Link) Check(urgent bool) {
	l.ask(Repair)
	l.check.urgent = l.check.urgent || urgent
}

func (l *Link) ask(worth Worth) { l.start(anAnswer, worth) }

func (l *Link) start(endsBy proof, worth Worth) {
	c := &l.check
	if !l.up {
		return
	}
	if !c.running {
		*c = check{running: true, startAt: l.clock.Now, nextAt: l.clock.Now, askedAt: c.askedAt, newsAt: c.newsAt}
	}
	c.endsBy, c.worth = max(c.endsBy, endsBy), max(c.worth, worth)
}

// Tell has probes carry the announcements until one is answered. It is for news without which packets circle.
func (l *Link) Tell() { l.check.newsAt = l.clock.Now }

// Telling reports whether the neighbour may not have heard that news.
func (l *Link) Telling() bool { return l.check.newsAt != 0 }

// Overdue reports whether a probe should have been answered by now.
func (l *Link) Overdue() bool { return l.check.running && l.check.sent > 1 }

// InDoubt reports whether an urgent check is going badly, and since when.
func (l *Link) InDoubt() (since clock.Instant, _ bool) {
	return l.check.startAt, l.up && l.Overdue() && l.check.urgent && !l.check.stalled && !l.troubled()
}

// AnsweredAt is when the neighbour last answered a probe.
func (l *Link) AnsweredAt() clock.Instant { return l.answers.lastAt }

// Timeout is how long an answer may be expected to take.
func (l *Link) Timeout() time.Duration {
	if l.troubled() {
		return patientSpacing
	}
	return l.delay.timeout()
}

// probesNeeded is how many in a row must be lost. A radio retries unicast, so
// probes fare better than hellos do, and become the better guide as they add up.
func (l *Link) probesNeeded() int {
	a, etx := &l.answers, l.ETX()
	if l.Capacity() > 0 {
		etx = math.Pow(etx, 1.0/3) // it is known to be a radio
	}
	return min(probesFor((a.probes+helloWeight*min(max(etx, leastETX), mostETX))/(a.answered+helloWeight)), mostProbes)
}

// probesFor is how many probes in a row a live link of this ETX will all but never lose.
func probesFor(etx float64) int {
	needed := math.Ceil(math.Log(falseAlarm) / math.Log(1-0.999/max(etx, 1)))
	return int(min(max(needed, leastProbes), math.MaxInt8))
}

// Judge reports whether a link that is up has failed. othersHeardAt is when any other link last showed life.
// Silence is held against a link early only if others were heard meanwhile: if not, the channel is suspect.
func (l *Link) Judge(othersHeardAt clock.Instant) (failed bool) {
	c, now := &l.check, l.clock.Now
	switch {
	case !l.up:
		return false
	case l.lapsed(), (l.role.binding() || l.succeeded()) && l.clock.Due(l.heardAt+ParentSilence):
		return true
	case !c.running || c.sent < leastProbes:
		return false
	case l.troubled():
		return c.sent >= 2*leastProbes && l.clock.Due(c.startAt+troubledPatience)
	}
	needed := l.probesNeeded()
	spent := c.sent > needed || c.sent == needed && now >= c.nextAt
	if l.clock.Due(c.startAt + Patience) {
		return spent
	}
	// Under load, probes can collide for a while on a link that is heard well.
	return spent && !c.stalled && othersHeardAt > c.startAt && (!l.Medium.loaded || l.heardAt < c.startAt) && l.clock.Due(c.startAt+2*l.delay.timeout())
}

// Watch takes the link's role, and returns what is due to be sent on it. The budget has room for that.
func (l *Link) Watch(role Role) (o Orders) {
	if l.role = role; !l.up {
		return l.challenge()
	}
	l.startChecks()
	c := &l.check
	if c.running && c.urgent && c.sent > 0 {
		c.nextAt = min(c.nextAt, c.askedAt+l.spacing())
	}
	if !c.running && l.sound() {
		return Orders{Probe: true, Worth: Repair}
	}
	if !c.running {
		return l.try()
	}
	if !l.clock.Due(c.nextAt) || !l.Affords(c.worth) {
		return o
	}
	// A router that is flat out forwarding may starve its agent. That is no reason to leave it.
	echo := role.Returns[IPv6] && c.sent%4 == 3 && !c.stalled && !l.troubled()
	o = Orders{Worth: c.worth, Probe: !echo, News: !echo && c.newsAt != 0, Echo: [Families]bool{IPv6: echo}}
	if c.sent++; c.sent == 1 {
		c.startAt = l.clock.Now // it may have waited for the budget
	}
	c.askedAt, c.nextAt = l.clock.Now, l.clock.After(l.spacing())
	return o
}

func (l *Link) startChecks() {
	c, m, due := &l.check, l.Medium, l.clock.Due
	switch {
	case l.missedPromisedProbe():
		l.Check(true)
	case c.newsAt != 0:
		l.ask(Vital)
	case l.role.binding() && due(l.heardAt+treeSilence):
		l.start(anyDatagram, Vital)
	case l.role.Onward && due(l.answers.lastAt+activeInterval), l.role.used() && due(l.confirmedAt+longestLapse/2):
		l.ask(Upkeep)
	case c.running || !m.settled():
	case l.distance.matters() && due(l.answers.lastAt+l.distance.spacing()) && (!l.oneOfMany() || l.clock.Now >= m.rangedAt+rangingGap):
		m.rangedAt = l.clock.Now
		l.ask(Spare)
	case !l.listsUs && due(l.confirmedAt+longestLapse/2):
		l.ask(Spare)
	case l.Sound() && l.clock.Now >= max(l.answers.lastAt+refreshAge, m.refreshAt):
		m.refreshAt = l.clock.Now + refreshGap
		l.ask(Spare)
	}
	l.watchTraffic()
}

// spacing is the time to wait after the probe that a check last sent.
func (l *Link) spacing() time.Duration {
	c, span, needed := &l.check, relaxedSpan, l.probesNeeded()
	switch {
	case l.troubled() && c.newsAt == 0 && (!l.role.binding() || l.heardAt > c.startAt):
		return 5 * patientSpacing // nothing is about to be lost by waiting
	case l.troubled() || c.sent > needed:
		return patientSpacing
	case c.urgent && !c.stalled:
		span = min(max(urgentSpan, pausesInSpan*l.usage.usualPause), span)
	}
	spacing := max(max(span, min(2*l.delay.timeout(), Patience))/time.Duration(needed), leastSpacing)
	if c.sent == 1 {
		spacing = min(max(spacing, l.delay.timeout()), firstSpacing)
	}
	return spacing
}

// HearAnswer reports whether it has brought the link up.
func (l *Link) HearAnswer(answer *wire.Answer) (established bool) {
	c, m, now := &l.check, l.Medium, l.clock.Now
	age := now - answer.Sent
	if age < 0 || age > Patience {
		return false
	}
	if established = !l.up; established {
		if m.loaded && l.upAt > 0 && now-l.downAt < ParentSilence {
			m.noteTrouble() // the failure was a false alarm
		}
		l.establish()
	}
	if l.confirmedAt = now; answer.Padded {
		l.frames.pass(now)
		return established
	}
	l.delay.record(now, age)
	l.distance.record(now, age, m.nearby(), m.settled())
	if c.running {
		l.learnFrom(answer)
	}
	if answer.Sent >= c.newsAt.Truncate(time.Microsecond) {
		c.newsAt = 0
	}
	c.running, l.answers.lastAt, l.usage.seenAt = false, now, now
	l.frames.confirm(answer.Sent)
	for family := range l.forwarding {
		l.forwarding[family].confirm(answer.Sent)
	}
	return established
}

// learnFrom takes the answer that ends a check.
func (l *Link) learnFrom(answer *wire.Answer) {
	c, a, m := &l.check, &l.answers, l.Medium
	if m.loaded && answer.Sent > c.startAt {
		m.noteTrouble() // a probe was lost, for all the radio's retries
	}
	l.frames.plainLost += max(c.sent-1, 0)
	// Any other check would count only when it is lucky, as something else soon ends one that is not.
	if c.endsBy == anAnswer && !l.troubled() {
		// A run of losses that a fade explains says nothing of the link at other times.
		a.probes, a.answered = a.probes*answerFade+min(float64(c.sent), 2*l.ETX()), a.answered*answerFade+1
	}
}
