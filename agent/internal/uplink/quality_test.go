package uplink

import (
	"flag"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/tree"
)

var seeds = flag.Int("seeds", 3, "how many times to run each simulated line")

func isTCP(p probe) bool { return p.target.Port() != 0 }

func unchecked(w *world) { w.local.UplinkChecks = nil }

func pingOnlyTarget(w *world) {
	w.wan.drops = func(p probe) bool { return isTCP(p) && p.target.Addr() == checked }
}

func TestAPoorLineIsFoundAndLaterForgiven(t *testing.T) {
	t.Parallel()
	third := func(p *provider) { p.loss = 1.0 / 3 }
	unpaid := func(p *provider) { p.drops = func(p probe) bool { return isTCP(p) && !portalAnswers(p.target.Port()) } }
	browsing := func(w *world) { w.browse(10) }
	idle := func(*world) {}
	for name, c := range map[string]struct {
		before func(*world)
		fault  func(*provider)
		want   tree.Grade
		within time.Duration
	}{
		"a third is lost":           {idle, third, tree.GradeShaky, 30 * time.Second},
		"of users' too":             {browsing, third, tree.GradeShaky, 40 * time.Second},
		"half is lost":              {browsing, func(p *provider) { p.loss = 0.5 }, tree.GradeShaky, 15 * time.Second},
		"beside calls":              {func(w *world) { w.wan.in, w.wan.out, w.wan.packets = 2e5, 2e5, 400 }, third, tree.GradeShaky, 30 * time.Second},
		"where pings are dropped":   {func(w *world) { w.wan.deaf = true }, third, tree.GradeShaky, 30 * time.Second},
		"where only pings answer":   {pingOnlyTarget, third, tree.GradeShaky, 40 * time.Second},
		"of a long path":            {func(w *world) { w.wan.delay = 650 * time.Millisecond }, third, tree.GradeShaky, 40 * time.Second},
		"beyond the only router":    {func(w *world) { unchecked(w); browsing(w) }, func(p *provider) { p.farLoss = 1.0 / 3 }, tree.GradeShaky, time.Minute},
		"a hole beyond that router": {func(w *world) { unchecked(w); browsing(w) }, func(p *provider) { p.farLoss = 1 }, tree.GradeFailing, 8 * time.Second},
		"only pings pass":           {browsing, unpaid, tree.GradeFailing, 8 * time.Second},
		"and nobody is there":       {idle, unpaid, tree.GradeFailing, 15 * time.Second},
		"beside a flood":            {func(w *world) { browsing(w); w.wan.out, w.wan.packets = 1e7, 1e4 }, unpaid, tree.GradeFailing, 30 * time.Second},
		"a portal takes all TCP":    {browsing, func(p *provider) { p.forges = accepted }, tree.GradeFailing, 20 * time.Second},
		"all TCP is reset":          {browsing, func(p *provider) { p.forges = refused }, tree.GradeFailing, 20 * time.Second},
	} {
		var times []time.Duration
		for seed := range *seeds {
			w := settledWorld(seed, c.before)
			healthy := *w.wan
			c.fault(w.wan)
			times = append(times, w.until(c.want, 5*time.Minute))
			if w.until(tree.GradeGood, 2*time.Minute); w.Works() || !w.Failing4 || len(w.Problems) != 1 {
				t.Errorf("%s, seed %d: while the fault lasts: %+v", name, seed, w.Verdict)
			}
			*w.wan = healthy
			if took := w.until(tree.GradeGood, time.Hour); took > time.Minute {
				t.Errorf("%s, seed %d: forgiven after %v", name, seed, took)
			}
		}
		slices.Sort(times)
		if t.Logf("%s: median %v, longest %v", name, times[len(times)/2], times[len(times)-1]); times[len(times)*9/10] > c.within {
			t.Errorf("%s: found after %v; want %v", name, times, c.within)
		}
	}
}

func TestASoundLineIsNotCondemned(t *testing.T) {
	t.Parallel()
	for name, trouble := range map[string]func(*world){
		"a little loss": func(w *world) { w.wan.loss = 0.05; w.browse(10) },
		"a full queue":  func(w *world) { w.wan.loss, w.wan.delay, w.wan.in, w.wan.packets = 0.3, 300*time.Millisecond, 1e5, 100 },
		"a vast queue": func(w *world) {
			for w.wan.in, w.wan.packets = 1e5, 100; w.wan.delay < 2*time.Second; w.wan.delay += 200 * time.Millisecond {
				w.until(tree.GradeFailing, 200*time.Millisecond)
			}
			w.wan.loss = 0.1
		},
		"a queue beyond the router": func(w *world) {
			w.browse(5)
			w.wan.farLoss, w.wan.out, w.wan.packets = 0.5, 1e6, 700
			w.wan.farDelay = 80 * time.Millisecond
		},
		"a flood": func(w *world) {
			w.wan.loss, w.wan.delay, w.wan.out, w.wan.packets = 0.8, 80*time.Millisecond, 1e6, 700
			w.browse(5)
		},
		"a policer":                             func(w *world) { w.wan.loss, w.wan.out, w.wan.packets = 0.8, 1e6, 1e4 },
		"a scan":                                func(w *world) { w.scan(200) },
		"a scan, with a target that only pings": func(w *world) { pingOnlyTarget(w); w.scan(20); w.browse(1) },
		"pings are dropped":                     func(w *world) { w.wan.deaf = true },
		"pings are rationed": func(w *world) {
			w.wan.drops = func(p probe) bool { return !isTCP(p) && w.random.IntN(2) == 0 }
		},
		"a proxy on a line that always had one": nil,
	} {
		for seed := range *seeds {
			for _, check := range []func(*world){func(*world) {}, unchecked} {
				w := settledWorld(seed, check, func(w *world) {
					if trouble == nil {
						w.wan.forges = accepted
					} else if strings.Contains(name, "only pings") {
						pingOnlyTarget(w)
					}
				})
				if trouble != nil {
					trouble(w)
				}
				w.stays(t, name, tree.GradeGood, 2*time.Minute)
			}
		}
	}
}

func TestUsersVouchForALineWhoseTargetFails(t *testing.T) {
	for _, loss := range []float64{0.4, 1} {
		w := settledWorld(0, func(w *world) { w.browse(2) })
		w.wan.drops = func(p probe) bool { return p.target.Addr() == checked && w.random.Float64() < loss }
		w.stays(t, "with users", tree.GradeGood, 5*time.Minute)
		w.users = nil
		w.stays(t, "after they have left", tree.GradeGood, 5*time.Minute)
	}
}

func TestALineThatWasCutOffBeforeTheStartIsFoundByItsUsers(t *testing.T) {
	w := settledWorld(0, func(w *world) { w.wan.drops = isTCP })
	w.scan(10)
	w.stays(t, "while only dead hosts are tried", tree.GradeGood, time.Minute)
	w.users = nil
	w.browse(2)
	if took := w.until(tree.GradeFailing, time.Minute); took > 15*time.Second {
		t.Errorf("found after %v", took)
	}
	// The target may never have taken TCP, so the line gets another chance.
	if took := w.until(tree.GradeGood, 2*silentLife); took < silentLife-time.Minute || took > silentLife+time.Minute {
		t.Errorf("tried again after %v", took)
	}
}

func TestAFirewallMayStopTheRoutersOwnTCP(t *testing.T) {
	for _, check := range []func(*world){func(*world) {}, unchecked} {
		w := settledWorld(0, check, func(w *world) { w.wan.walled = true; w.browse(1) })
		w.scan(10)
		w.stays(t, "while users connect", tree.GradeGood, 5*time.Minute)
	}
}

func TestOneDeadServerCondemnsNothing(t *testing.T) {
	server := address("198.18.1.1")
	w := settledWorld(0, unchecked, func(w *world) { w.connect(5, netip.PrefixFrom(server, 32), portHTTPS) })
	w.wan.drops = func(p probe) bool { return p.target.Addr() == server }
	w.stays(t, "its user keeps trying", tree.GradeGood, 5*time.Minute)
}

func TestAScanDoesNotMultiplyProbes(t *testing.T) {
	w := settledWorld(0, func(w *world) { w.browse(10); w.scan(500) })
	w.wan.syns = 0
	if w.stays(t, "a scan", tree.GradeGood, time.Minute); w.wan.syns > 90 {
		t.Errorf("%d SYNs in a minute", w.wan.syns)
	}
}
