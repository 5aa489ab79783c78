package controller_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/meshgen"
	"github.com/copse-mesh/copse/internal/wire"
)

// scaleRetry is the longest that a real agent waits between attempts to connect.
const scaleRetry = 8 * time.Second

// BenchmarkFiveThousandAgents measures a controller with default settings in a
// process of its own. Failures follow each other at once, so most of them fall
// into the search that the one before set off.
func BenchmarkFiveThousandAgents(b *testing.B) {
	const size, failures = 5000, 30
	for b.Loop() {
		s, f := newSite(b, ""), newFleet(meshgen.Geometric{Nodes: size, Degree: 10, Gateways: 50, ETX: true, Seed: 1}.Connected())
		pid, kill := s.spawn()
		began := time.Now()
		f.start(b, s, scaleRetry)
		s.awaitSettled(size)
		b.ReportMetric(time.Since(began).Seconds(), "s-first-plan")

		random := rand.New(rand.NewPCG(1, 1))
		var repairs []time.Duration
		for len(repairs) < failures {
			if a := f.agents[random.IntN(size)]; len(a.report.Links) > 5 {
				repairs = append(repairs, timeRepair(s, f, a))
				time.Sleep(time.Duration(random.IntN(1000)) * time.Millisecond)
			}
		}
		slices.Sort(repairs)
		b.ReportMetric(float64(repairs[failures/2].Milliseconds()), "ms-repair-median")
		b.ReportMetric(float64(repairs[failures-1].Milliseconds()), "ms-repair-worst")
		before := s.awaitSettled(size).Plan.Number
		peak := peakMemory(s, pid)

		kill()
		began = time.Now()
		pid, _ = s.spawn()
		for _, a := range f.agents {
			s.await("each agent's plan", func() bool { _, at, _ := a.latest(); return at.After(began) })
		}
		b.ReportMetric(time.Since(began).Seconds(), "s-all-back")
		b.ReportMetric(float64(s.awaitSettled(size).Plan.Number-before), "plans-after-restart")
		b.ReportMetric(max(peak, peakMemory(s, pid)), "MB-peak")
	}
}

// timeRepair cuts an agent's link to its parent, and waits until it is sent another.
func timeRepair(s *site, f *fleet, a *simulated) time.Duration {
	old, _, _ := a.latest()
	lost := cmp.Or(old.Forest.Parent, old.Backbone.Parent)
	began := time.Now()
	a.drop(lost)
	f.byID[lost].drop(a.id)
	var plan wire.Plan
	var at time.Time
	s.await("a repair", func() bool {
		plan, at, _ = a.latest()
		return plan.Forest.Parent != lost && plan.Backbone.Parent != lost
	})
	return at.Sub(began)
}

func peakMemory(s *site, pid int) (megabytes float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	s.must(err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	s.must(err)
	return kibibytes * 1024 / 1e6
}
