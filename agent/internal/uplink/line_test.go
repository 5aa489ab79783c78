package uplink

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAnUplinkCountsForWhatItCanCarry(t *testing.T) {
	prefix := netip.MustParsePrefix
	ranges := []netip.Prefix{prefix("10.64.0.0/16"), prefix("2001:db8:a::/48"), prefix("2001:db8:b::/48")}
	route4 := driver.HostRoute{Destination: prefix("0.0.0.0/0"), Via: netip.MustParseAddr("192.0.2.1")}
	route6 := driver.HostRoute{Destination: prefix("2000::/3"), Via: netip.MustParseAddr("fe80::1")}
	fromA := route6
	fromA.From = ranges[1]
	both := []driver.HostRoute{route4, route6}
	for name, c := range map[string]struct {
		routes  []driver.HostRoute
		lost    func(ping) bool
		grade   tree.Grade
		lacking wire.RangeSet
		problem string
	}{
		"all":                   {routes: both},
		"no route":              {grade: tree.GradeNone, problem: "no default route"},
		"only IPv4":             {routes: both[:1], lacking: 0b110, problem: "no IPv6 default route"},
		"a default by source":   {routes: []driver.HostRoute{route4, fromA}, lacking: 0b100, problem: "2001:db8:b::/48"},
		"IPv4 is lost":          {routes: both, lost: func(p ping) bool { return p.target.Is4() }, lacking: 0b001, problem: "IPv4 fails"},
		"another's prefix":      {routes: both, lost: func(p ping) bool { return ranges[1].Contains(p.source) }, lacking: 0b010, problem: "a route from the provider"},
		"only the router's own": {routes: both, lost: func(p ping) bool { return p.source.IsValid() }, grade: tree.GradeSpare, lacking: 0b111, problem: "NAT"},
		"nothing answers":       {routes: both, lost: func(ping) bool { return true }, grade: tree.GradeFailing, problem: "does not answer"},
		"a point-to-point line": {routes: []driver.HostRoute{{Destination: prefix("0.0.0.0/1")}}, lost: func(ping) bool { return true }, lacking: 0b110, problem: "IPv6"},
	} {
		l := line{name: "wan"}
		lan := driver.Interface{Index: 2}
		for _, span := range ranges {
			lan.Addresses = append(lan.Addresses, netip.PrefixFrom(span.Addr().Next(), span.Bits()))
		}
		l.setHost(&host.View{Settings: routed(settings.Local{Uplinks: []string{"wan"}, Prefixes: ranges}, ranges), All: []driver.Interface{lan, {Index: 3, Name: "wan", Running: true, Routes: c.routes}}})
		now := time.Millisecond
		for ; now < 5*time.Second; now += l.health.tick(now) {
			for _, p := range l.pings(now) {
				if p.question != askLoop && (c.lost == nil || !c.lost(p)) {
					l.hear(now, p.question)
				}
			}
		}
		if v := l.verdict(now); v.Grade != c.grade || v.Lacking != c.lacking || !strings.Contains(v.Problem, c.problem) || (v.Problem == "") != (c.problem == "") {
			t.Errorf("%s: got %+v", name, v)
		}
	}
}
