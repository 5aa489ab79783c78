package uplink

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
)

const (
	// Rounds come each roundInterval, and each retryInterval while an answer is overdue or there is a doubt.
	roundInterval, retryInterval = 500 * time.Millisecond, 200 * time.Millisecond
	// TCP is tried each tcpInterval, and each decoyInterval while users' handshakes fail.
	tcpInterval, decoyInterval = 10 * time.Second, 2 * time.Second
	// trialProbes go to each target in each round of a trial.
	trialProbes = 2
	// volley is how many probes make a round when a line in use falls silent. It may only be flooded, and then a few get through.
	volley = 16
	// A line that nobody needs has a round each restInterval, as it may be metered. One that has just failed begins at leastRest.
	restInterval, leastRest = 5 * time.Minute, 10 * time.Second
	// Watching users' handshakes costs each packet a little, so a heavy load is watched for glimpse in each glimpseInterval.
	glimpse, glimpseInterval = 2 * time.Second, 20 * time.Second
)

// decoy6 is set aside for benchmarks (RFC 5180).
var decoy6 = netip.MustParseAddr("2001:2::8")

type schedule struct {
	// roundAt is when the last round was, and dueAt when the next is.
	roundAt, dueAt time.Duration
	// wokeAt is when the present run of rounds began. It is zero during a rest.
	wokeAt           time.Duration
	checkAt, decoyAt time.Duration
	turn             int
}

func (s *schedule) resting() bool { return s.wokeAt == 0 }

func (s *schedule) due(now time.Duration, wanted bool) bool {
	return now >= s.dueAt || wanted && s.resting()
}

// round returns the probes to send now. Unless the line is wanted, they pause once its state is known.
func (l *line) round(now time.Duration, wanted bool) []probe {
	if l.score(now); !wanted && !l.resting() && l.known(now) {
		l.rest(now)
		return nil
	}
	r := rounder{line: l, now: now, checks: l.resting() || now >= l.checkAt || l.users.failedAt > l.decoyAt && now >= l.decoyAt+decoyInterval}
	if l.wokeAt = cmp.Or(l.wokeAt, now); r.checks {
		l.checkAt = now + min(tcpInterval, now-l.wokeAt) // at first the targets have yet to prove themselves
	}
	if r.decoys = r.checks || now >= l.decoyAt+decoyInterval; r.decoys {
		l.decoyAt = now
	}
	for _, ipv6 := range families {
		if len(l.defaults(ipv6)) > 0 {
			r.askAll(ipv6)
		}
	}
	l.askedAt, l.turn, l.roundAt = r.asked, l.turn+1, now
	l.dueAt = now + l.pause(now)
	return r.probes
}

func (l *line) pause(now time.Duration) time.Duration {
	pause := roundInterval
	if now < max(l.ipv4.trialUntil, l.ipv6.trialUntil) {
		pause = retryInterval
	}
	for q := range askDecoy {
		if l.health.up && l.overdue(now, q) {
			pause = min(pause, retryInterval, l.limit(q)-l.silence(now, q))
		}
	}
	return pause
}

// known reports whether more rounds would tell nothing new.
func (l *line) known(now time.Duration) bool {
	for q := range askDecoy {
		if l.askedAt[q] != 0 && l.heardAt[q] < l.wokeAt && !l.failed(now, q) {
			return false
		}
	}
	return !l.looped(now) && !slices.ContainsFunc([]*family{&l.ipv4, &l.ipv6}, func(f *family) bool {
		return now < f.trialUntil || f.fault() != sound && likeliest(f.jury()).run == 0
	})
}

func (l *line) rest(now time.Duration) {
	for q := range questions {
		if !l.failed(now, q) {
			l.askedAt[q] = 0
		}
	}
	l.wokeAt, l.dueAt = 0, now+restInterval
	if !l.health.up {
		l.dueAt = now + min(max(now-l.health.changedAt, leastRest), restInterval)
	}
}

// watches reports whether users' segments are wanted until the next round.
func (l *line) watches(now time.Duration) bool {
	doubted := now < max(l.ipv4.trialUntil, l.ipv6.trialUntil) || l.silent(now, askIPv4, overdueLimit) && l.decides(false) || l.silent(now, askIPv6, overdueLimit) && l.decides(true)
	return !l.resting() && (doubted || !l.load.heavy() || now%glimpseInterval < glimpse)
}

// rounder puts one round together.
type rounder struct {
	*line
	now            time.Duration
	checks, decoys bool

	asked  [questions]time.Duration
	probes []probe
}

func (r *rounder) send(q question, source netip.Addr, to netip.AddrPort) {
	ipv6 := to.Addr().Is6()
	if !source.IsValid() && !ipv6 && to.Port() != 0 {
		source = r.source4() // the checksum needs it
	}
	r.probes = append(r.probes, r.ledger.add(entry{
		probe: probe{question: q, source: source, target: to}, sentAt: r.now, inSilence: r.silent(r.now, askFamily(ipv6), overdueLimit),
	}))
}

func (r *rounder) ask(q question, source netip.Addr, targets []*target) {
	r.asked[q] = cmp.Or(r.askedAt[q], r.now)
	for _, t := range targets {
		r.send(q, source, t.at)
	}
}

// source4 is the uplink's address on its router's network, or else any.
func (l *line) source4() netip.Addr {
	var source netip.Addr
	for _, p := range l.link.Addresses {
		if slices.ContainsFunc(l.ipv4.routes, func(r driver.HostRoute) bool { return p.Addr().Is4() && p.Contains(r.Via) }) {
			return p.Addr()
		} else if p.Addr().Is4() {
			source = cmp.Or(source, p.Addr())
		}
	}
	return cmp.Or(source, l.OwnAddress(false))
}

func (r *rounder) askAll(ipv6 bool) {
	f, q := r.family(ipv6), askFamily(ipv6)
	if r.decoys && (r.decides(ipv6) || r.routed(ipv6)) { // first, so that its answer is known before those that it belies
		decoy := policy.DummyIPv4
		if ipv6 {
			decoy = decoy6
		}
		r.send(askDecoy, netip.Addr{}, netip.AddrPortFrom(decoy, portHTTPS))
	}
	reach, byUsers := r.reach(ipv6)
	r.ask(q, netip.Addr{}, reach)
	switch {
	case len(reach) == 0: // as on a point-to-point link, where the carrier and the route are all there is to go by
		r.hear(r.now, q)
	case r.health.up && r.load.used() && r.overdue(r.now, q):
		for i := len(reach); i < volley; i++ {
			r.send(q, netip.Addr{}, reach[i%len(reach)].at)
		}
	}
	if r.decides(ipv6) {
		r.ask(q, netip.Addr{}, slices.DeleteFunc(r.trial(f), func(t *target) bool { return slices.Contains(reach, t) }))
		if suspect := r.users.suspect; r.checks && r.users.failures >= suspectFailures && suspect.Is6() == ipv6 && r.now-r.users.failedAt < tcpInterval {
			r.send(askSuspect, netip.Addr{}, netip.AddrPortFrom(suspect, 0))
		}
	}
	if len(reach) > 0 && !byUsers {
		r.askRanges(ipv6, reach)
	}
}

// askRanges probes from the mesh's own addresses. An answer shows that NAT, or a route back, is there.
func (r *rounder) askRanges(ipv6 bool, reach []*target) {
	for i, span := range r.Carried() {
		source, q := r.AddressIn(span), question(i)
		if !source.IsValid() || source.Is6() != ipv6 {
			continue
		}
		// So few come back from a flooded line that one question's silence means nothing.
		flooded := r.load.fullSince(r.now-rangeSilence) && r.now-r.family(ipv6).unechoedAt < rangeSilence && !r.failed(r.now, q)
		if r.ask(q, source, reach); flooded {
			r.asked[q] = r.now
		}
	}
}

// reach lists the targets that show whether anything comes back. Pings do, unless they go unechoed; then users' handshakes do, or else TCP.
func (r *rounder) reach(ipv6 bool) (targets []*target, byUsers bool) {
	f, q := r.family(ipv6), askFamily(ipv6)
	targets = f.those(func(t *target) bool { return !t.tcp() })
	unechoed := r.askedAt[q] != 0 && r.now-max(r.askedAt[q], f.echoedAt) >= overdueLimit
	if len(targets) == 0 || !unechoed {
		return targets, false
	}
	tcp, overdue, failed := f.those((*target).tcp), false, false
	for other := range askDecoy {
		if other == q || int(other) < len(r.Carried()) && r.Carried()[other].Addr().Is6() == ipv6 {
			overdue, failed = overdue || r.overdue(r.now, other), failed || r.failed(r.now, other)
		}
	}
	switch last := slices.MaxFunc(tcp, func(a, b *target) int { return cmp.Compare(a.answeredAt, b.answeredAt) }); {
	case overdue:
		return append(targets, tcp...), false
	case failed && last != tcp[r.turn%len(tcp)]:
		return append(targets, last, tcp[r.turn%len(tcp)]), false
	case failed || f.vouchedAt != r.now:
		return append(targets, last), false
	}
	return targets, true
}

// trial lists the targets that show whether enough comes back.
func (r *rounder) trial(f *family) []*target {
	switch best := likeliest(f.jury()); {
	case f.fault() != sound:
		return []*target{best}
	case r.now < f.trialUntil:
		return slices.Repeat(f.those((*target).tcp), trialProbes)
	case r.checks:
		// Others' servers are left alone unless users are in trouble, or it is not yet known that probes can reach them.
		troubled := r.users.failedAt != 0 && r.now-r.users.failedAt < tcpInterval
		return f.those(func(t *target) bool {
			return t.tcp() && (!t.witness && t.distant || troubled && t == best || t.witness && f.tcpAt == 0)
		})
	}
	return nil
}
