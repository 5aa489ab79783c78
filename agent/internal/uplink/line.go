package uplink

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// rangeSilence is longer than silenceLimit, so that a whole line's failure is not blamed on its ranges.
	rangeSilence = 3 * time.Second
	// loopMemory is how long a sign that the uplink leads back into the mesh stands.
	loopMemory = 6 * time.Second
)

// Verdict is the state of an uplink.
type Verdict struct {
	Grade tree.Grade
	// Serving names the best of the router's uplinks.
	Serving string
	// Lacking are the mesh's ranges that it cannot carry.
	Lacking wire.RangeSet
	// Failing4 and Failing6 mean that the router's own packets of that family would be lost.
	Failing4, Failing6 bool
	Problem            string
}

// Up reports whether the router is a gateway in good standing.
func (v Verdict) Up() bool { return v.Grade == tree.GradeGood }

// Works reports whether the uplink passes packets now.
func (v Verdict) Works() bool { return v.Grade <= tree.GradeSpare }

// A question is one thing that pings find out: whether a range is carried, by its index, or one of these.
type question uint8

const (
	askIPv4 question = wire.MaxRanges + iota
	askIPv6
	askLoop
	questions
)

func askFamily(ipv6 bool) question {
	if ipv6 {
		return askIPv6
	}
	return askIPv4
}

// ping is to be sent through the uplink. With no source, the kernel chooses.
type ping struct {
	question       question
	source, target netip.Addr
}

// line is the pure part of a check. Its times are since the checker started.
type line struct {
	*host.View
	name string
	link driver.Interface
	// health follows whether any of the mesh's families passes.
	health health
	// askedAt is when a question was first asked without a break, and heardAt when it was last answered. Zero is never.
	askedAt, heardAt [questions]time.Duration
}

func (l *line) setHost(v *host.View) { l.View, l.link = v, v.Named(l.name) }

// defaults lists the uplink's live default routes of a family, in any table.
func (l *line) defaults(ipv6 bool) []driver.HostRoute {
	if !l.link.Running {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(l.link.Routes), func(r driver.HostRoute) bool {
		return !r.Default() || r.Dead || r.Destination.Addr().Is6() != ipv6
	})
}

// matters reports whether the mesh has users of a family. One with no ranges takes either.
func (l *line) matters(ipv6 bool) bool {
	return l.Serves(ipv6) || len(l.Ranges) == 0 || l.Mode == wire.ModeBridge
}

func (l *line) routed(ipv6 bool) bool { return l.matters(ipv6) && len(l.defaults(ipv6)) > 0 }

// given lists the operator's targets of a family.
func (l *line) given(ipv6 bool) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(l.UplinkChecks), func(a netip.Addr) bool { return a.Is6() != ipv6 })
}

// targetsOf are the operator's, or else the uplink's own routers.
func (l *line) targetsOf(ipv6 bool) []netip.Addr {
	targets := l.given(ipv6)
	if len(targets) == 0 {
		for _, route := range l.defaults(ipv6) {
			if route.Via.IsValid() && route.Via.Is6() == ipv6 && !slices.Contains(targets, route.Via) {
				targets = append(targets, route.Via)
			}
		}
	}
	return targets
}

// judge is the question that decides for a family. The operator's targets speak for both.
func (l *line) judge(ipv6 bool) question {
	return askFamily(ipv6 != (len(l.UplinkChecks) > 0 && len(l.given(ipv6)) == 0))
}

// pings returns a round's. With nobody to ask, as on a point-to-point link, the carrier and the route are all there is to check.
func (l *line) pings(now time.Duration) (round []ping) {
	var asked [questions]time.Duration
	ask := func(q question, source netip.Addr, targets ...netip.Addr) {
		asked[q] = cmp.Or(l.askedAt[q], now)
		for _, target := range targets {
			round = append(round, ping{q, source, target})
		}
	}
	for _, ipv6 := range [...]bool{false, true} {
		if len(l.defaults(ipv6)) == 0 {
			continue
		}
		targets := l.targetsOf(ipv6)
		if ask(askFamily(ipv6), netip.Addr{}, targets...); len(targets) == 0 {
			l.hear(now, askFamily(ipv6))
		}
		// An answer to one of the mesh's own addresses shows that NAT, or a route back, is there.
		for i, span := range l.Ranges {
			if source := l.AddressIn(span); source.IsValid() && source.Is6() == ipv6 && len(targets) > 0 {
				ask(question(i), source, targets...)
			}
		}
	}
	if l.routed(false) && now-l.heardAt[askLoop] > loopMemory/3 && now/pingInterval%4 == 0 {
		ask(askLoop, netip.Addr{}, policy.DummyIPv4)
	}
	l.askedAt = asked
	return round
}

func (l *line) hear(now time.Duration, q question) {
	l.heardAt[q] = now
	if l.routed(false) && q == l.judge(false) || l.routed(true) && q == l.judge(true) {
		l.health.answer(now)
	}
}

func (l *line) silent(now time.Duration, q question, limit time.Duration) bool {
	return l.askedAt[q] != 0 && now-max(l.askedAt[q], l.heardAt[q]) >= limit
}

func (l *line) failing(now time.Duration, ipv6 bool) bool {
	return len(l.defaults(ipv6)) == 0 || l.silent(now, l.judge(ipv6), silenceLimit)
}

func (l *line) verdict(now time.Duration) Verdict {
	v := Verdict{Grade: tree.GradeNone, Serving: l.name, Failing4: l.failing(now, false), Failing6: l.failing(now, true), Problem: l.obstacle()}
	looped := l.heardAt[askLoop] != 0 && now-l.heardAt[askLoop] < loopMemory
	if v.Problem != "" || looped {
		l.health.fail(now)
	}
	switch {
	case v.Problem != "":
		return v
	case looped:
		v.Grade, v.Problem = tree.GradeFailing, fmt.Sprintf("uplink %s leads back into the mesh; plug it into a line of its own, or drop --uplink", l.name)
		return v
	case l.health.up:
		v.Grade = tree.GradeGood
	case l.health.answering:
		v.Grade, v.Problem = tree.GradeSpare, fmt.Sprintf("uplink %s works again, and is a last resort until it is steady", l.name)
	case now < silenceLimit:
		return v
	case len(l.UplinkChecks) == 0:
		v.Grade, v.Problem = tree.GradeFailing, fmt.Sprintf("uplink %s: its router %v does not answer pings; if it never does, give --uplink-check", l.name, append(l.targetsOf(false), l.targetsOf(true)...))
		return v
	default:
		v.Grade, v.Problem = tree.GradeFailing, fmt.Sprintf("uplink %s: no answer from %v", l.name, l.UplinkChecks)
		return v
	}
	l.judgeRanges(now, &v)
	return v
}

func (l *line) judgeRanges(now time.Duration, v *Verdict) {
	var reasons []string
	for i, span := range l.Ranges {
		if reason := l.whyLacking(now, question(i), span); reason != "" {
			v.Lacking |= 1 << i
			reasons = append(reasons, fmt.Sprintf("%s (%s)", span, reason))
		}
	}
	switch {
	case v.Lacking == 0 || l.Mode == wire.ModeBridge:
		v.Lacking = 0
	case v.Lacking == wire.AllRanges(len(l.Ranges)):
		v.Grade, v.Problem = tree.GradeSpare, fmt.Sprintf("uplink %s is a last resort, as it cannot carry %s", l.name, strings.Join(reasons, " or "))
	case v.Problem == "":
		v.Problem = fmt.Sprintf("uplink %s cannot carry %s; another gateway does, if one can", l.name, strings.Join(reasons, " or "))
	}
}

func (l *line) whyLacking(now time.Duration, q question, span netip.Prefix) string {
	ipv6, family := span.Addr().Is6(), "IPv4"
	if ipv6 {
		family = "IPv6"
	}
	switch {
	case !slices.ContainsFunc(l.defaults(ipv6), func(r driver.HostRoute) bool { return !r.From.IsValid() || r.From.Overlaps(span) }):
		return "no " + family + " default route serves it"
	case l.failing(now, ipv6):
		return family + " fails its check"
	case l.silent(now, q, rangeSilence) && l.heardAt[askFamily(ipv6)] > max(l.askedAt[q], l.heardAt[q])+silenceLimit:
		return "no answer comes back to it: it needs NAT, or a route from the provider"
	}
	return ""
}

// obstacle says why the uplink cannot work, whatever the pings say.
func (l *line) obstacle() string {
	switch {
	case l.link.Index == 0:
		return fmt.Sprintf("uplink %s does not exist", l.name)
	case !l.link.Running:
		return fmt.Sprintf("uplink %s is down", l.name)
	case l.routed(false) || l.routed(true):
		return ""
	case len(l.defaults(true)) > 0:
		return fmt.Sprintf("uplink %s has no default route for IPv4, which the mesh uses", l.name)
	case len(l.defaults(false)) > 0:
		return fmt.Sprintf("uplink %s has no default route for IPv6, which the mesh uses", l.name)
	}
	return fmt.Sprintf("uplink %s has no default route", l.name)
}

// Obstacle says why a router's uplink cannot work, whatever pings would say. It is empty if it may.
func Obstacle(v *host.View, name string) string {
	l := line{name: name}
	l.setHost(v)
	return l.obstacle()
}
