package uplink

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

const (
	// A loss adds lossScore to a target's score, and an answer takes one off, so it climbs if over a sixth are lost (Page's
	// CUSUM). The target is bad from badScore until it is back at zero. Two losses close together raise a doubt.
	lossScore, doubtScore, badScore, topScore = 5, 8, 40, 50
	// muteRun losses on end are more than chance.
	muteRun = 10
	// A target that has given provingAnswers is expected to go on. After silentLife without one, it no longer is.
	provingAnswers = 3
	silentLife     = 30 * time.Minute

	mostWitnesses = 4
	// witnessTurn is the least time between two changes of a full list.
	witnessTurn = 10 * time.Second
	// forgeryMemory is how many decoys must go unanswered, while targets answer, before their answers count again.
	forgeryMemory = 5
)

// target is one way to probe one host.
type target struct {
	at netip.AddrPort
	// A witness is a server that has accepted a user's connection. A distant target is one, or one that the operator gave.
	witness, distant bool

	answers    int
	answeredAt time.Duration
	atRest     time.Duration
	// run counts the losses since the last answer.
	score, run int
	bad        bool
}

func (t *target) tcp() bool    { return t.at.Port() != 0 }
func (t *target) proven() bool { return t.answers >= provingAnswers }
func (t *target) mute() bool   { return t.run >= muteRun }

func (t *target) prove(now time.Duration) { t.answers, t.answeredAt = provingAnswers, now }

func (t *target) pass() {
	t.answers, t.run, t.score = min(t.answers+1, provingAnswers), 0, max(t.score-1, 0)
	t.bad = t.bad && t.score > 0
}

// lose reports whether the loss is a reason to probe faster.
func (t *target) lose() (doubt bool) {
	if !t.proven() {
		return false
	}
	t.run, t.score = t.run+1, min(t.score+lossScore, topScore)
	doubt = !t.bad && (t.tcp() || t.score >= doubtScore)
	t.bad = t.bad || t.score >= badScore
	return doubt
}

// fault is what is wrong with a line from which answers still come.
type fault uint8

const (
	sound fault = iota
	lossy
	// blocked passes no TCP.
	blocked
)

// quality judges one family of one line. Any target that answers well acquits the line, so none can condemn it alone
// while there are others, and no user can at all.
type quality struct {
	targets []*target
	// witnessAt is when a witness was last added, and tcpAt when TCP was last answered.
	witnessAt, tcpAt time.Duration
	// forged is positive for each kind of reply that the decoy gets too, as from a proxy or a provider's portal.
	forged [replies]int
}

// aim sets the hosts that are probed beside the witnesses.
func (q *quality) aim(hosts []netip.Addr, distant bool) {
	var next []*target
	for _, host := range hosts {
		for _, port := range [...]uint16{0, portHTTPS} {
			at := netip.AddrPortFrom(host, port)
			t := cmp.Or(q.find(at), &target{at: at})
			t.witness, t.distant = false, distant
			next = append(next, t)
		}
	}
	q.targets = append(next, q.those(func(t *target) bool { return t.witness })...)
}

func (q *quality) find(at netip.AddrPort) *target {
	if i := slices.IndexFunc(q.targets, func(t *target) bool { return t.at == at }); i >= 0 {
		return q.targets[i]
	}
	return nil
}

func (q *quality) those(match func(*target) bool) []*target {
	return slices.DeleteFunc(slices.Clone(q.targets), func(t *target) bool { return !match(t) })
}

// witness notes a server that has accepted a user's connection. During a trial it may replace only one that is mute, or
// else a stream of newcomers with clean records would keep a lossy line from ever being found.
func (q *quality) witness(now time.Duration, server netip.AddrPort, onTrial bool) {
	witnesses := q.those(func(t *target) bool { return t.witness })
	old := q.find(server)
	if i := slices.IndexFunc(witnesses, func(t *target) bool { return t.at.Addr() == server.Addr() }); old == nil && i >= 0 {
		old = witnesses[i]
	}
	switch i := slices.IndexFunc(witnesses, (*target).mute); {
	case old != nil && !old.mute():
		return
	case old != nil && !old.witness && old.at == server:
		*old = target{at: server, distant: old.distant}
		old.prove(now)
		return
	case old != nil:
	case i >= 0:
		old = witnesses[i]
	case len(witnesses) < mostWitnesses && q.fault() != lossy:
	case onTrial || now-q.witnessAt < witnessTurn || len(witnesses) == 0:
		return
	default:
		old = witnesses[0]
	}
	fresh := &target{at: server, witness: true, distant: true}
	fresh.prove(now)
	q.targets, q.witnessAt = append(q.those(func(t *target) bool { return t != old }), fresh), now
}

// expectTCP is for a line that was cut off before any target could prove itself.
func (q *quality) expectTCP(now time.Duration) {
	for _, t := range q.targets {
		if t.tcp() && t.distant && !t.proven() && q.forged == [replies]int{} {
			t.prove(now)
		}
	}
}

// forget lets a line try again whose targets may only have changed their ways.
func (q *quality) forget(now time.Duration) {
	gone := func(t *target) bool { return t.mute() && now-t.answeredAt > silentLife }
	q.targets = slices.DeleteFunc(q.targets, func(t *target) bool { return t.witness && gone(t) })
	for _, t := range q.those(gone) {
		*t = target{at: t.at, distant: t.distant}
	}
}

// trusts is false of TCP where users can connect and no probe ever has: a firewall may stop the router's own.
func (q *quality) trusts(t *target) bool {
	return !t.tcp() || q.tcpAt != 0 || !slices.ContainsFunc(q.targets, func(t *target) bool { return t.witness })
}

// jury are the targets that decide. TCP to distant hosts is most like what users send, but one witness is too few.
func (q *quality) jury() []*target {
	all := q.those(func(t *target) bool { return t.proven() && q.trusts(t) })
	best := slices.DeleteFunc(slices.Clone(all), func(t *target) bool { return !t.tcp() || !t.distant })
	if len(best) > 1 || len(best) == 1 && !best[0].witness {
		return best
	}
	if len(all) > len(best) {
		return all
	}
	return nil
}

func (q *quality) fault() fault {
	switch jury := q.jury(); {
	case len(jury) == 0 || slices.ContainsFunc(jury, func(t *target) bool { return !t.bad }):
		return sound
	case slices.ContainsFunc(jury, func(t *target) bool { return t.run*lossScore < t.score }):
		return lossy
	}
	return blocked
}

// likeliest is the one of some targets that is most likely to answer, or nil.
func likeliest(targets []*target) *target {
	if len(targets) == 0 {
		return nil
	}
	return slices.MinFunc(targets, func(a, b *target) int {
		return cmp.Or(cmp.Compare(a.run, b.run), cmp.Compare(b.answeredAt, a.answeredAt))
	})
}
