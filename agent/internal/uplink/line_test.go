package uplink

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAnUplinkCountsForWhatItCanCarry(t *testing.T) {
	ranges := []netip.Prefix{prefix("10.64.0.0/16"), prefix("2001:db8:a::/48"), prefix("2001:db8:b::/48")}
	fromA := route6
	fromA.From = ranges[1]
	both := []driver.HostRoute{route4, route6}
	fromMesh := func(p probe) bool { return p.question < askIPv4 }
	for name, c := range map[string]struct {
		routes  []driver.HostRoute
		lost    func(probe) bool
		grade   tree.Grade
		lacking wire.RangeSet
		problem string
	}{
		"all":                   {routes: both},
		"no route":              {grade: tree.GradeNone, problem: "no default route"},
		"only IPv4":             {routes: both[:1], lacking: 0b110, problem: "no IPv6 default route"},
		"a default by source":   {routes: []driver.HostRoute{route4, fromA}, lacking: 0b100, problem: "2001:db8:b::/48"},
		"IPv4 is lost":          {routes: both, lost: func(p probe) bool { return !p.ipv6() }, lacking: 0b001, problem: "IPv4 fails"},
		"another's prefix":      {routes: both, lost: func(p probe) bool { return ranges[1].Contains(p.source) }, lacking: 0b010, problem: "a route from the provider"},
		"only the router's own": {routes: both, lost: fromMesh, grade: tree.GradeShaky, lacking: 0b111, problem: "NAT"},
		"and no pings":          {routes: both, lost: func(p probe) bool { return fromMesh(p) || !isTCP(p) }, grade: tree.GradeShaky, lacking: 0b111, problem: "NAT"},
		"nothing answers":       {routes: both, lost: func(probe) bool { return true }, grade: tree.GradeFailing, problem: "does not answer"},
		"a point-to-point line": {routes: []driver.HostRoute{{Destination: prefix("0.0.0.0/1")}}, lost: func(probe) bool { return true }, lacking: 0b110, problem: "IPv6"},
	} {
		w := settledWorld(0, unchecked, func(w *world) { w.ranges, w.wan.Routes, w.wan.drops = ranges, c.routes, c.lost })
		if problem := strings.Join(w.Problems, ""); w.Grade != c.grade || w.Lacking != c.lacking || !strings.Contains(problem, c.problem) || (problem == "") != (c.problem == "") {
			t.Errorf("%s: got %+v", name, w.Verdict)
		}
	}
}

func TestLinesServeInTheOrderOfTheirMetrics(t *testing.T) {
	for name, fault := range map[string]func(*provider){
		"unplugged":    func(p *provider) { p.Running, p.Routes = false, nil },
		"a black hole": func(p *provider) { p.loss = 1 },
		"lossy":        func(p *provider) { p.loss = 0.4 },
		"unpaid":       func(p *provider) { p.drops = isTCP },
	} {
		var first *provider
		w := newWorld(0, func(w *world) {
			w.wan.Routes[0].Metric, first = 20, w.add("fibre", 10)
			first.delay *= 10
		})
		if w.run(time.Minute, func() bool { return len(w.Diversions) > 0 }); w.Serving != "fibre" || w.Reserve || len(w.Problems)+len(w.Diversions) > 0 {
			t.Errorf("%s: at first: %+v", name, w.Verdict)
		}
		healthy := *first
		fault(first)
		w.survey()
		w.stays(t, name, tree.GradeGood, time.Minute)
		want := []policy.Diversion{{From: w.ranges[0], Uplink: "wan", Via: route4.Via}, {From: route4.Destination, Own: true, Uplink: "wan", Via: route4.Via}}
		if w.Serving != "wan" || !w.Reserve || w.Failing4 || !slices.Equal(w.Diversions, want) || !strings.HasSuffix(strings.Join(w.Problems, ""), "; wan serves") {
			t.Errorf("%s: %+v", name, w.Verdict)
		}
		*first = healthy
		w.survey()
		if took := w.run(time.Hour, func() bool { return w.Serving == "fibre" }); took < holdDown || took > time.Minute || len(w.Diversions) > 0 {
			t.Errorf("%s: %v after it was mended: %+v", name, took, w.Verdict)
		}
	}
}

func TestEachRangeTakesALineThatCarriesIt(t *testing.T) {
	w := settledWorld(0, unchecked, func(w *world) {
		w.ranges = append(w.ranges, prefix("2001:db8:a::/48"))
		w.add("tunnel", 0).Routes = []driver.HostRoute{route6}
	})
	if !w.Up() || w.Serving != "wan" || w.Lacking != 0 || len(w.Problems)+len(w.Diversions) > 0 {
		t.Errorf("got %+v", w.Verdict)
	}
}

func TestALossyLineBeatsADeadOne(t *testing.T) {
	w := settledWorld(0, func(w *world) { w.add("lte", 20).loss = 0.4 })
	w.wan.loss = 1
	if w.run(2*time.Minute, func() bool { return false }); w.Serving != "lte" || w.Grade != tree.GradeShaky || !w.Lossy || len(w.Diversions) != 2 {
		t.Errorf("got %+v", w.Verdict)
	}
}

func TestAnIdleLineCostsLittle(t *testing.T) {
	const span, month = 12 * time.Hour, 30 * 24 * time.Hour
	for name, c := range map[string]struct {
		adjust func(*world)
		most   float64
	}{
		"sound":           {func(*world) {}, 4},
		"a little loss":   {func(w *world) { w.wan.loss = 0.02 }, 10},
		"it drops pings":  {func(w *world) { w.wan.deaf = true }, 15},
		"only pings pass": {pingOnlyTarget, 4},
		"dead":            {func(w *world) { w.wan.loss = 1 }, 4},
	} {
		w := settledWorld(0, c.adjust, func(w *world) { w.local.UplinkBackup = true })
		w.wan.bytes = 0
		w.run(span, func() bool { return false })
		megabytes := float64(w.wan.bytes) * float64(month/span) / 1e6
		if t.Logf("%s: %.1f MB a month", name, megabytes); megabytes > c.most || (w.Grade == tree.GradeBackup) == (name == "dead") {
			t.Errorf("%s: %.1f MB a month, and %+v", name, megabytes, w.Verdict)
		}
	}

	var spare *provider
	w := settledWorld(0, func(w *world) { spare = w.add("lte", 20) })
	spare.bytes = 0
	if w.stays(t, "beside a spare", tree.GradeGood, restInterval); spare.bytes > 400 {
		t.Errorf("a router's second line took %d bytes in %v", spare.bytes, restInterval)
	}
}

func TestABackupIsWatchedCloselyOnceItServes(t *testing.T) {
	w := settledWorld(0, func(w *world) { w.local.UplinkBackup = true })
	w.wan.loss, w.inService = 1, true
	if took := w.until(tree.GradeFailing, time.Hour); took > silenceLimit {
		t.Errorf("its failure was found after %v", took)
	}
	w.wan.loss, w.inService = 0, false
	if took := w.until(tree.GradeBackup, time.Hour); took > time.Minute {
		t.Errorf("its return was found after %v", took)
	}
}
