package uplink

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/driver"
)

const (
	// An answer is overdue once one round has brought none.
	overdueLimit = roundInterval + retryInterval
	// silenceLimit allows for a queue that is full, and still leaves time to repair within three seconds.
	silenceLimit = 2200 * time.Millisecond
	// rangeSilence is longer, so that a whole line's failure is not blamed on its ranges.
	rangeSilence = 3 * time.Second
	// loopMemory is how long a sign that the uplink leads back into the mesh stands.
	loopMemory = 3 * decoyInterval
	// lossPatience and two round trips is how long a probe has, before it counts as lost.
	lossPatience = time.Second
	// trialTime is how long a doubt keeps probes coming fast.
	trialTime = 3 * time.Second
	// suspectFailures of users' on end are a reason to ask whether their servers are alive.
	suspectFailures = 3
)

var families = [...]bool{false, true}

// family is what a line knows of IPv4, or of IPv6.
type family struct {
	quality
	// routes are the last default routes that it had, by which it keeps its place among the lines while it is down.
	routes []driver.HostRoute
	// echoedAt is when a ping was last answered, and unechoedAt when one was last lost.
	echoedAt, unechoedAt time.Duration
	// vouchedAt is when a user's handshake was last found complete.
	vouchedAt  time.Duration
	trialUntil time.Duration
	roundTrip  time.Duration
}

// line is all that is known of one uplink. It is pure.
type line struct {
	*host.View
	name string
	link driver.Interface

	health     health
	ipv4, ipv6 family
	ledger     ledger
	users      users
	load       load
	schedule
	// askedAt is when a question was first asked without a break, and heardAt when it was last answered. Zero is never.
	askedAt, heardAt [questions]time.Duration
	loopedAt         time.Duration
}

func (l *line) family(ipv6 bool) *family {
	if ipv6 {
		return &l.ipv6
	}
	return &l.ipv4
}

func (l *line) setHost(v *host.View) {
	l.View, l.link = v, v.Named(l.name)
	for _, ipv6 := range families {
		f := l.family(ipv6)
		if routes := defaultsOf(l.link, ipv6); len(routes) > 0 {
			f.routes = routes
			f.aim(l.hosts(ipv6), len(l.given(ipv6)) > 0)
		}
	}
}

func defaultsOf(link driver.Interface, ipv6 bool) []driver.HostRoute {
	return slices.DeleteFunc(slices.Clone(link.Routes), func(r driver.HostRoute) bool { return !r.Default() || r.Destination.Addr().Is6() != ipv6 })
}

// defaults lists the uplink's live default routes of a family, in any table.
func (l *line) defaults(ipv6 bool) []driver.HostRoute {
	return slices.DeleteFunc(defaultsOf(l.link, ipv6), func(r driver.HostRoute) bool { return r.Dead || !l.link.Running })
}

// matters reports whether the mesh has users of a family. One with no ranges takes either.
func (l *line) matters(ipv6 bool) bool {
	return l.Forwards(ipv6) || len(l.Carried()) == 0
}

func (l *line) routed(ipv6 bool) bool { return l.matters(ipv6) && len(l.defaults(ipv6)) > 0 }

// given lists the operator's targets of a family.
func (l *line) given(ipv6 bool) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(l.UplinkChecks), func(a netip.Addr) bool { return a.Is6() != ipv6 })
}

// hosts are the operator's targets, or else the uplink's own routers.
func (l *line) hosts(ipv6 bool) []netip.Addr {
	hosts := l.given(ipv6)
	if len(hosts) == 0 {
		for _, route := range l.defaults(ipv6) {
			if route.Via.IsValid() && route.Via.Is6() == ipv6 && !slices.Contains(hosts, route.Via) {
				hosts = append(hosts, route.Via)
			}
		}
	}
	return hosts
}

// judge is the family whose probes decide for one. The operator's targets speak for both.
func (l *line) judge(ipv6 bool) bool {
	return ipv6 != (len(l.UplinkChecks) > 0 && len(l.given(ipv6)) == 0)
}

// decides reports whether a family's probes speak for any that the mesh's users have.
func (l *line) decides(ipv6 bool) bool {
	return l.routed(false) && l.judge(false) == ipv6 || l.routed(true) && l.judge(true) == ipv6
}

// receive takes an answer. It returns the round trip, if that is one by which to watch the line's queue.
func (l *line) receive(now time.Duration, a answer) (took time.Duration) {
	if a.reply == bounced {
		l.loopedAt = now
		return 0
	}
	e, awaited := l.ledger.answer(a)
	f := l.family(e.ipv6())
	if awaited && e.question != askDecoy && a.reply != echoed {
		f.tcpAt = now
	}
	switch {
	case !awaited:
		return 0
	case e.question == askDecoy:
		f.forged[a.reply] = forgeryMemory
		return 0
	case e.question == askSuspect:
		f.expectTCP(now)
		return 0
	case f.forged[a.reply] > 0:
		return 0
	}
	l.hear(now, e.question)
	t := f.find(e.target)
	if t == nil || e.question != askFamily(e.ipv6()) {
		return 0
	}
	if t.answeredAt, f.roundTrip = now, now-e.sentAt; a.reply == echoed {
		f.echoedAt = now
	}
	pinged := f.find(netip.AddrPortFrom(e.target.Addr(), 0))
	if pinged == nil || e.ipv6() != l.judge(!l.routed(false)) {
		return 0
	}
	l.load.hear(now, f.roundTrip, &pinged.atRest)
	return f.roundTrip
}

func (l *line) hear(at time.Duration, q question) {
	l.heardAt[q] = max(l.heardAt[q], at)
	for _, ipv6 := range families {
		if q == askFamily(ipv6) && l.decides(ipv6) && l.family(ipv6).fault() == sound {
			l.health.answer(at)
		}
	}
}

// observe takes the users' segments that have passed since the last round.
func (l *line) observe(now time.Duration, segments []segment) {
	for _, s := range segments {
		server := s.server.Addr()
		if server.IsPrivate() || !server.IsGlobalUnicast() || slices.ContainsFunc(l.link.Addresses, func(p netip.Prefix) bool { return p.Contains(server) }) {
			continue // it may be on this side of a fault
		}
		f := l.family(server.Is6())
		if begun, completed := l.users.see(l.roundAt, s); completed && !portalAnswers(s.server.Port()) && f.forged[accepted] == 0 {
			f.witness(now, s.server, now < f.trialUntil || f.fault() != sound)
			f.vouchedAt = now
			l.hear(begun, askFamily(server.Is6()))
		}
	}
	l.users.expire(now)
}

// score counts the probes whose time is up for or against their targets.
func (l *line) score(now time.Duration) {
	for _, e := range l.ledger.close(now, lossPatience+2*max(l.ipv4.roundTrip, l.ipv6.roundTrip)) {
		f, q := l.family(e.ipv6()), askFamily(e.ipv6())
		switch t := f.find(e.target); {
		case e.question == askDecoy && f.tcpAt >= e.sentAt:
			for kind := range replies {
				if kind != e.reply {
					f.forged[kind] = max(f.forged[kind]-1, 0)
				}
			}
		case t == nil || e.question != q || e.inSilence:
		case e.reply != noReply && f.forged[e.reply] == 0:
			t.pass()
		default:
			if !t.tcp() {
				f.unechoedAt = now
			}
			if f.trusts(t) && !l.silent(now, q, overdueLimit) && (t.bad || !l.excuses(e, t)) && t.lose() && l.decides(e.ipv6()) {
				f.trialUntil = now + trialTime
			}
		}
	}
	l.ipv4.forget(now)
	l.ipv6.forget(now)
}

// excuses reports whether users' traffic explains a loss, or belies it.
func (l *line) excuses(e entry, t *target) bool {
	f := l.family(e.ipv6())
	// Only the operator's targets show a queue that lies beyond the uplink's router.
	full := l.load.fullSince(e.sentAt) || t.witness && len(l.UplinkChecks) == 0 && l.load.used()
	// No queue passes every ping and no TCP.
	onlyPings := e.sentAt-max(f.unechoedAt, f.tcpAt) > trialTime && !l.load.receiving()
	return full && !onlyPings || l.load.receiving() && t.run >= muteRun/2
}

func (l *line) silent(now time.Duration, q question, limit time.Duration) bool {
	return l.askedAt[q] != 0 && l.silence(now, q) >= limit
}

// failed reports whether a question has gone unanswered for too long.
func (l *line) failed(now time.Duration, q question) bool { return l.silent(now, q, l.limit(q)) }

// overdue reports whether it soon may have.
func (l *line) overdue(now time.Duration, q question) bool {
	return l.silent(now, q, overdueLimit) && !l.failed(now, q)
}

// limit leaves time for a retry to pass a long queue.
func (l *line) limit(q question) time.Duration {
	queue := max(l.ipv4.roundTrip, l.ipv6.roundTrip, roundInterval) - roundInterval
	if q < askIPv4 {
		return rangeSilence + queue
	}
	return silenceLimit + queue
}

func (l *line) silence(now time.Duration, q question) time.Duration {
	return now - max(l.askedAt[q], l.heardAt[q])
}

func (l *line) looped(now time.Duration) bool { return l.loopedAt != 0 && now-l.loopedAt < loopMemory }
