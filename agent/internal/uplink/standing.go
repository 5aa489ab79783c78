package uplink

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// standing is the state of one line.
type standing struct {
	grade tree.Grade
	// unjudged means that its first answers are still awaited.
	unjudged, lossy    bool
	lacking            wire.RangeSet
	failing4, failing6 bool
	problem            string
}

func (l *line) unreachable(now time.Duration, ipv6 bool) bool {
	return len(l.defaults(ipv6)) == 0 || len(l.defaults(l.judge(ipv6))) == 0 || l.failed(now, askFamily(l.judge(ipv6)))
}

func (l *line) fault(ipv6 bool) fault { return l.family(l.judge(ipv6)).fault() }

func (l *line) failing(now time.Duration, ipv6 bool) bool {
	return l.unreachable(now, ipv6) || l.fault(ipv6) != sound
}

// leastFault is that of the best family from which answers come, if there is one.
func (l *line) leastFault(now time.Duration) (least fault, reached bool) {
	least = blocked
	for _, ipv6 := range families {
		if l.routed(ipv6) && !l.unreachable(now, ipv6) {
			least, reached = min(least, l.fault(ipv6)), true
		}
	}
	return least, reached
}

func (l *line) stand(now time.Duration) standing {
	s := standing{grade: tree.GradeNone, failing4: l.failing(now, false), failing6: l.failing(now, true), problem: l.obstacle()}
	fault, reached := l.leastFault(now)
	if fault != sound || l.looped(now) {
		l.health.fail(now)
	}
	say := func(grade tree.Grade, format string, args ...any) {
		s.grade, s.problem = grade, "uplink "+l.name+fmt.Sprintf(format, args...)
	}
	switch {
	case s.problem != "":
	case l.looped(now):
		say(tree.GradeFailing, " leads back into the mesh; plug it into a line of its own, or drop --uplink")
	case l.health.up:
		s.grade = tree.GradeGood
	case l.health.answering:
		say(tree.GradeShaky, " works again, and is a last resort until it is steady")
	case reached && fault == lossy:
		s.lossy = true
		say(tree.GradeShaky, " loses over a sixth of its packets, though it is not full, so it is a last resort")
	case reached && fault == blocked:
		say(tree.GradeFailing, " passes no connections to the Internet; its provider may want a payment or a login")
	case l.health.failures == 0 && reached:
		s.unjudged = true
	case len(l.UplinkChecks) == 0:
		say(tree.GradeFailing, ": its router %v does not answer pings or TCP; if it never does, give --uplink-check", append(l.hosts(false), l.hosts(true)...))
	default:
		say(tree.GradeFailing, ": no answer from %v", l.UplinkChecks)
	}
	if s.grade < tree.GradeFailing && l.IsGateway() {
		l.judgeRanges(now, &s)
	}
	return s
}

func (l *line) judgeRanges(now time.Duration, s *standing) {
	var reasons []string
	for i, span := range l.Carried() {
		if reason := l.whyLacking(now, question(i), span, s.lossy); reason != "" {
			s.lacking |= 1 << i
			reasons = append(reasons, fmt.Sprintf("%s (%s)", span, reason))
		}
	}
	switch {
	case s.lacking == 0:
	case s.lacking == wire.AllRanges(len(l.Carried())):
		s.grade, s.problem = tree.GradeShaky, fmt.Sprintf("uplink %s is a last resort, as it cannot carry %s", l.name, strings.Join(reasons, " or "))
	case s.problem == "":
		s.problem = fmt.Sprintf("uplink %s cannot carry %s; another gateway does, if one can", l.name, strings.Join(reasons, " or "))
	}
}

func serving(span netip.Prefix) func(driver.HostRoute) bool {
	return func(r driver.HostRoute) bool { return !r.From.IsValid() || r.From.Overlaps(span) }
}

func (l *line) whyLacking(now time.Duration, q question, span netip.Prefix, allLossy bool) string {
	ipv6, family := span.Addr().Is6(), "IPv4"
	if ipv6 {
		family = "IPv6"
	}
	switch {
	case !slices.ContainsFunc(l.defaults(ipv6), serving(span)):
		return "no " + family + " default route serves it"
	case l.unreachable(now, ipv6) || l.fault(ipv6) == blocked:
		return family + " fails its check"
	case l.fault(ipv6) == lossy && !allLossy:
		return family + " loses too many packets"
	case l.failed(now, q) && l.heardAt[askFamily(ipv6)] > max(l.askedAt[q], l.heardAt[q])+silenceLimit:
		return "no answer comes back to it: it needs NAT, or a route from the provider"
	}
	return ""
}

// obstacle says why the uplink cannot work, whatever the probes say.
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

// Obstacle says why one of a router's uplinks cannot work, whatever probes would say. It is empty if it may.
func Obstacle(v *host.View, name string) string {
	l := line{name: name}
	l.setHost(v)
	return l.obstacle()
}
