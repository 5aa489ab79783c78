package protocol

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

var (
	seeds     = flag.Uint64("seeds", 200, "how many seeds TestChaos runs")
	firstSeed = flag.Uint64("first-seed", 0, "the seed that TestChaos starts from")
)

const (
	// longestLoop bounds a forwarding loop, in any weather.
	longestLoop = time.Second
	// longestRepair is from the last fault until every packet arrives.
	longestRepair = 15 * time.Second
	// longestRecovery is until the trees are as planned, and allows for a link's longest probation.
	longestRecovery = 2 * time.Minute
)

// sizeOf keeps most meshes small, as those try the most cases in a second.
func sizeOf(seed uint64) int {
	switch {
	case seed%100003 == 100002:
		return 300
	case seed%1009 == 100:
		return 50
	}
	return 3 + int(seed/6%8)
}

// outcome is what a run measured.
type outcome struct{ loop, repair time.Duration }

// chaos runs one mesh through a storm of faults and a calm, and returns what went wrong.
func chaos(seed uint64, omitted omission) (_ outcome, fault error) {
	s := newSim(seed, []wire.Mode{wire.ModeRoute, wire.ModeRoute, wire.ModeBridge}[seed%3], sizeOf(seed))
	s.omitted = omitted
	if seed/3%2 == 0 {
		s.worst = rough
	}
	s.scatter(3 + 2*s.random.Float64())
	s.wire(0.25 * float64(s.random.IntN(3)))
	s.pick().uplink, s.pick().uplink, s.pick().class = true, true, wire.Class(s.random.IntN(3))
	s.routers[0].segments, s.routers[2].segments = []string{"guests", "tills"}, []string{"guests"}
	checked := make([]bool, len(s.routers))
	loops := s.watchLoops()
	s.onInstall(func(r *router) { checked[r.index] = false })
	s.afterChange = func(r *router) {
		// A paused agent cannot let go of a parent that has crashed, so the fourth rule does not hold.
		if !checked[r.index] && !slices.ContainsFunc(s.routers, func(r *router) bool {
			return r.pausedUntil > 0 && s.now < r.pausedUntil+neighbour.Patience+revision.MostLag
		}) {
			checked[r.index], fault = true, s.findCycle(r)
		}
		s.halted = fault != nil
	}
	s.startAll()
	// The faster the pace, the more faults overlap.
	pace := time.Second >> s.random.IntN(4)
	for range 20 {
		s.strike()
		s.run(s.upTo(pace))
		loops.lookEverywhere()
	}
	s.relent()
	loops.lookEverywhere()

	calmAt := s.now
	err := s.await(longestRepair, s.unreachable)
	repair := s.now - calmAt
	// Whatever plans the storm left, every router must attach, and then follow a sound one.
	if err = cmp.Or(err, s.await(longestRecovery, s.unattached)); err == nil {
		s.run(max(s.plansDue-s.now, 0))
		plans := s.soundPlans()
		s.sendAll(plans)
		err = s.await(longestRecovery, func() error { return cmp.Or(s.astray(plans), s.unreachable()) })
	}
	if loops.longest >= longestLoop {
		err = loops.worst
	}
	return outcome{loops.longest, repair}, cmp.Or(fault, err)
}

// strike causes one random fault, which may later be undone.
func (s *sim) strike() {
	r := s.pick()
	index, a, b := s.pickLink()
	running := r.running()
	switch s.random.IntN(20) {
	case 0, 1:
		s.weather = weather{
			loss: s.random.Float64() * s.worst.loss, duplication: s.random.Float64() * s.worst.duplication,
			delay: s.upTo(s.worst.delay), kernelLag: s.upTo(s.worst.kernelLag),
		}
	case 2, 3:
		s.setCutOn(index, a, b, true)
		s.after(s.upTo(6*time.Second), func() { s.setCutOn(index, a, b, false) })
	case 4:
		*s.pathOn(index, a, b) = path{cut: s.random.IntN(2) == 0, noUnicast: true} // one way only
	case 5:
		s.partition()
	case 6: // the agent crashes, and its routes stay
		if running {
			r.node = nil
			s.after(s.upTo(time.Second), func() { s.start(r) })
		}
	case 7: // the power fails; no router boots faster than its children let go
		if running {
			r.node, r.kernel = nil, kernel{}
			s.after(adjacency.LetGo+s.upTo(time.Second), func() { s.start(r) })
		}
	case 8:
		if running {
			r.toldToStop = true
			s.tell(r, (*Node).Stop)
			s.restartWhenStopped(r)
		}
	case 9:
		r.uplink, r.class = !r.uplink, wire.Class(s.random.IntN(3))
		s.tell(r, nil)
	case 10:
		s.setCarrier(a, index, false)
		s.after(s.upTo(time.Second), func() { s.setCarrier(a, index, true) })
	case 11:
		r.busy = !r.busy
		s.tell(r, nil)
	case 12:
		s.sendAll(s.absurdPlans())
	case 13:
		s.pause(r, s.upTo(2*time.Second))
	case 14:
		s.pauseRadio(r, s.upTo(300*time.Millisecond))
	case 15:
		r.fallback, r.lacking = tree.Grade(1+s.random.IntN(3)), wire.RangeSet(s.random.IntN(2))
		s.tell(r, nil)
	case 16, 17:
		s.movePrefix(s.random.IntN(len(floatingPrefixes)), r)
	default: // a plan that reaches only some routers, or reaches them late
		for i, plan := range s.soundPlans() {
			if s.random.IntN(4) > 0 {
				s.sendLater(s.upTo(2*time.Second), plan, s.routers[i])
			}
		}
	}
}

// movePrefix takes a prefix from its router, and unless that is the one named, gives it to that one. Either may be told first.
func (s *sim) movePrefix(i int, to *router) {
	from := s.floating[i]
	if s.floating[i] = to; from == to {
		s.floating[i] = nil
	}
	for _, r := range []*router{from, to} {
		if r == nil {
			continue
		}
		s.after(s.upTo(200*time.Millisecond), func() {
			r.morePrefixes = nil
			for i, owner := range s.floating {
				if owner == r {
					r.morePrefixes = append(r.morePrefixes, floatingPrefixes[i])
				}
			}
			s.configure(r)
		})
	}
}

func (r *router) running() bool { return r.node != nil && !r.toldToStop }

func (s *sim) restartWhenStopped(r *router) {
	if r.node == nil {
		s.start(r)
	} else {
		s.after(20*time.Millisecond, func() { s.restartWhenStopped(r) })
	}
}

func (s *sim) partition() {
	side := s.random.Uint64()
	for a := range s.paths {
		for b := range a {
			if len(s.linksOf(s.routers[a], s.routers[b])) > 0 && (side>>(a%64)^side>>(b%64))&1 == 1 {
				s.setCut(a, b, true)
				s.after(time.Duration(1+side%6)*time.Second, func() { s.setCut(a, b, false) })
			}
		}
	}
}

// relent ends every fault, and waits for the last agent to start.
func (s *sim) relent() {
	s.weather = calm
	for _, r := range s.routers {
		r.busy = false
		for _, other := range r.inRange {
			for _, index := range s.linksOf(r, other) {
				*s.pathOn(index, r, other) = path{}
			}
			s.retune(r.index, other.index)
		}
	}
	s.pick().uplink = true
	_ = s.await(2*adjacency.LetGo, func() error { // one that does not start fails the next check
		if slices.ContainsFunc(s.routers, func(r *router) bool { return !r.running() || s.now < r.pausedUntil }) {
			return errors.New("an agent is away")
		}
		return nil
	})
}

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // a simulation keeps little, and allocates much
	os.Exit(m.Run())
}

func TestChaos(t *testing.T) {
	skipIfShort(t)
	const shards = 4
	for shard := range uint64(shards) {
		t.Run(fmt.Sprint(shard), func(t *testing.T) {
			t.Parallel()
			var worst [2]outcome // in rough weather, and in harsh
			for seed := *firstSeed + shard; seed < *firstSeed+*seeds; seed += shards {
				got, err := chaos(seed, omission{})
				if err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
				w := &worst[seed/3%2]
				w.loop, w.repair = max(w.loop, got.loop), max(w.repair, got.repair)
			}
			t.Logf("longest loop %v, or %v in harsh weather; slowest repair %v", worst[0].loop, worst[1].loop, max(worst[0].repair, worst[1].repair))
		})
	}
}

func TestChaosFindsALoopWithoutEachRule(t *testing.T) {
	skipIfShort(t)
	for name, omitted := range map[string]omission{
		"a rank never gets worse":                {rule: tree.NeverWorse},
		"a parent has a better rank":             {rule: tree.BetterParent},
		"a better rank waits for the kernel":     {rule: tree.KernelFirst},
		"a crashed agent waits for its children": {rule: tree.AwaitChildren},
		"a shortcut stays while it is used":      {keepingShortcuts: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3000) {
				if got, err := chaos(seed, omitted); errors.Is(err, errCycle) || errors.Is(err, errLoop) || omitted.keepingShortcuts && got.loop > 0 && noLoop(seed) {
					t.Logf("seed %d: %v", seed, err)
					return
				}
			}
			t.Error("no seed made a cycle, so the simulation does not show that the rule is needed")
		})
	}
}

func noLoop(seed uint64) bool {
	got, _ := chaos(seed, omission{})
	return got.loop == 0
}

func TestASeedFixesTheRun(t *testing.T) {
	var events [2]int
	for i := range events {
		s := newSim(7, wire.ModeRoute, 10)
		s.scatter(4)
		s.pick().uplink = true
		s.startAll()
		for range 20 {
			s.strike()
			s.run(time.Second)
		}
		events[i] = s.events.added
	}
	if events[0] != events[1] {
		t.Errorf("one seed made %d events, and then %d", events[0], events[1])
	}
}
