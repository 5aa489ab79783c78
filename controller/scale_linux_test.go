package controller_test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// scaleRetry is the longest that a real agent waits between attempts to connect.
const scaleRetry = 6 * time.Second

// BenchmarkFiveThousandAgents measures a controller with default settings in a
// process of its own, while 60 pages are open. Failures follow each other within a second, so most of
// them fall into the search that the one before set off.
func BenchmarkFiveThousandAgents(b *testing.B) {
	const size, rounds, pages = 5000, 10, 60
	for b.Loop() {
		s, f := newSite(b, ""), newFleet(meshgen.Geometric{Nodes: size, Degree: 10, Gateways: 50, ETX: true, Seed: 1}.Connected()).upgrade()
		pid, kill := s.spawn()
		began := time.Now()
		f.start(b, s, scaleRetry)
		s.awaitSettled(size)
		b.ReportMetric(time.Since(began).Seconds(), "s-first-plan")

		closePages := s.openPages(pages)
		random := rand.New(rand.NewPCG(1, 1))
		var repairs []time.Duration
		for range rounds {
			for _, fail := range []failure{cutLink, killRelay, loseUplink} {
				repairs = append(repairs, timeRepair(s, f, f.pickVictim(random), fail))
				time.Sleep(time.Duration(random.IntN(1000)) * time.Millisecond)
			}
		}
		slices.Sort(repairs)
		waits := closePages()
		b.ReportMetric(float64(waits[len(waits)/2].Milliseconds()), "ms-page-median")
		b.ReportMetric(float64(waits[len(waits)-1].Milliseconds()), "ms-page-worst")
		b.ReportMetric(float64(repairs[len(repairs)/2].Milliseconds()), "ms-repair-median")
		b.ReportMetric(float64(repairs[len(repairs)-1].Milliseconds()), "ms-repair-worst")
		before := s.awaitSettled(size - rounds).Plan.Number
		for _, path := range []string{"/scene", "/metrics", "/api/v1/topology"} {
			if code, _ := s.request(http.MethodGet, path, ""); code != http.StatusOK {
				b.Fatalf("%s gave %d", path, code)
			}
		}
		peak := peakMemory(s, pid)

		kill()
		began = time.Now()
		pid, _ = s.spawn()
		for _, a := range f.agents {
			s.await("each agent's plan", func() bool { _, at, _ := a.latest(); return a.dead || at.After(began) })
		}
		b.ReportMetric(time.Since(began).Seconds(), "s-all-back")
		b.ReportMetric(float64(s.awaitSettled(size-rounds).Plan.Number-before), "plans-after-restart")
		b.ReportMetric(max(peak, peakMemory(s, pid)), "MB-peak")
	}
}

// openPages asks what that many live pages would, and as often. Closing them gives the times that their scenes took, in order.
func (s *site) openPages(count int) (closeAll func() []time.Duration) {
	ctx, cancel := context.WithCancel(s.Context())
	var pages sync.WaitGroup
	s.Cleanup(pages.Wait)
	waits := make([][]time.Duration, count)
	for i := range count {
		browser := &http.Transport{}
		fetch := func(path string) {
			r, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.addresses.Load().http+path, nil)
			r.Header.Set("Accept-Encoding", "gzip") // a browser unpacks it on another machine
			response, err := browser.RoundTrip(r)
			if err == nil {
				_, err = io.Copy(io.Discard, response.Body)
				_ = response.Body.Close()
			}
			if ctx.Err() == nil && (err != nil || response.StatusCode != http.StatusOK) {
				s.Errorf("%s gave %v and %v", path, response, err)
			}
		}
		pages.Go(func() {
			fetch("/api/v1/events?limit=60")
			fetch("/api/v1/events/stream")
		})
		pages.Go(func() {
			for ctx.Err() == nil {
				began := time.Now()
				fetch("/scene")
				waits[i] = append(waits[i], time.Since(began))
				// An event wakes a page, so in a busy mesh it rests only this long.
				time.Sleep(min(2*time.Second, max(100*time.Millisecond, 3*time.Since(began))))
			}
		})
	}
	return func() []time.Duration {
		cancel()
		pages.Wait()
		return slices.Sorted(slices.Values(slices.Concat(waits...)))
	}
}

// pickVictim finds an agent whose parent is a plain relay, where both have links to spare.
func (f *fleet) pickVictim(random *rand.Rand) *simulated {
	for {
		a := f.agents[random.IntN(len(f.agents))]
		plan, _, _ := a.latest()
		parent := f.byID[plan.Forest.Parent]
		if parent != nil && parent.id != plan.Forest.Root && parent != f.agents[0] && !a.dead && !parent.dead &&
			min(len(a.neighbours()), len(parent.neighbours())) > 7 {
			return a
		}
	}
}

// A failure breaks an agent's path to its gateway, and returns the node that its plan must now do without.
type failure func(f *fleet, a *simulated, place wire.Placement) wire.NodeID

func cutLink(f *fleet, a *simulated, place wire.Placement) wire.NodeID {
	a.drop(place.Parent)
	f.byID[place.Parent].drop(a.id)
	return place.Parent
}

func killRelay(f *fleet, _ *simulated, place wire.Placement) wire.NodeID {
	relay := f.byID[place.Parent]
	relay.change(func() { relay.dead = true })
	for _, l := range relay.neighbours() {
		f.byID[l.Neighbour].drop(relay.id)
	}
	return relay.id
}

func loseUplink(f *fleet, _ *simulated, place wire.Placement) wire.NodeID {
	gateway := f.byID[place.Root]
	gateway.change(func() { gateway.report.Uplink = &wire.Uplink{} })
	return gateway.id
}

// timeRepair runs from the first report of a failure until the agent has received a plan that avoids it.
func timeRepair(s *site, f *fleet, a *simulated, fail failure) time.Duration {
	plan, at, _ := a.latest()
	began := time.Now()
	lost := fail(f, a, plan.Forest)
	s.await("a repair", func() bool {
		plan, at, _ = a.latest()
		return plan.Forest.Root != 0 && plan.Forest.Root != lost && plan.Forest.Parent != lost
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
