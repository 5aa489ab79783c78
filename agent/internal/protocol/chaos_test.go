package protocol

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

var (
	seeds     = flag.Uint64("seeds", 200, "how many seeds TestChaos runs")
	firstSeed = flag.Uint64("first-seed", 0, "the seed that TestChaos starts from")
)

// longestRecovery allows for a link's longest probation.
const longestRecovery = 2 * time.Minute

// chaos runs one mesh through a storm of faults and a calm, and returns what went wrong.
func chaos(seed uint64, broken rule) (fault error) {
	s := newSim(seed, []wire.Mode{wire.ModeRoute, wire.ModeRoute, wire.ModeBridge}[seed%3], 3+int(seed/3%8))
	s.broken = broken
	s.scatter(3 + 2*s.random.Float64())
	s.pick().uplink, s.pick().uplink, s.pick().class = true, true, wire.Class(s.random.IntN(3))
	s.afterChange = func(r *router) {
		fault = s.findCycle(r)
		s.halted = fault != nil
	}
	s.startAll()
	for range 20 {
		s.strike()
		s.run(s.upTo(time.Second))
	}
	s.relent()

	// Whatever plans the storm left, every router must attach.
	err := s.await(longestRecovery, s.unattached)
	if err == nil {
		plans := s.soundPlans()
		s.sendAll(plans)
		err = s.await(longestRecovery, func() error { return s.astray(plans) })
	}
	return cmp.Or(fault, err)
}

// strike causes one random fault, which may later be undone.
func (s *sim) strike() {
	r := s.pick()
	a, b := s.pickLink()
	running := r.node != nil && r.node.stopping == never
	switch s.random.IntN(18) {
	case 0, 1:
		s.weather = weather{
			loss: s.random.Float64() * 0.5, duplication: s.random.Float64() * 0.2,
			delay: s.upTo(150 * time.Millisecond), kernelLag: s.upTo(150 * time.Millisecond),
		}
	case 2, 3:
		s.setCut(a, b, true)
		s.after(s.upTo(6*time.Second), func() { s.setCut(a, b, false) })
	case 4:
		*s.paths[a][b] = path{cut: s.random.IntN(2) == 0, noUnicast: true} // one way only
	case 5:
		s.partition()
	case 6: // the agent crashes, and its routes stay
		if running {
			r.node = nil
			s.after(s.upTo(time.Second), func() { s.start(r) })
		}
	case 7: // the power fails; no router boots faster than its children let go
		if running {
			r.node, r.kernel = nil, Desired{}
			s.after(letGo+s.upTo(time.Second), func() { s.start(r) })
		}
	case 8:
		if running {
			s.tell(r, (*Node).Stop)
			s.restartWhenStopped(r)
		}
	case 9:
		r.uplink, r.class = !r.uplink, wire.Class(s.random.IntN(3))
		s.tell(r, nil)
	case 10:
		s.setCarrier(r, false)
		s.after(s.upTo(time.Second), func() { s.setCarrier(r, true) })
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
		r.fallback = Grade(1 + s.random.IntN(3))
		s.tell(r, nil)
	default: // a plan that reaches only some routers, or reaches them late
		for i, plan := range s.soundPlans() {
			if s.random.IntN(4) > 0 {
				s.after(s.upTo(2*time.Second), func() { s.send(plan, s.routers[i]) })
			}
		}
	}
}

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
			if s.paths[a][b] != nil && (side>>a^side>>b)&1 == 1 {
				s.setCut(a, b, true)
				s.after(time.Duration(1+side%6)*time.Second, func() { s.setCut(a, b, false) })
			}
		}
	}
}

// relent ends every fault, and lets those that were scheduled play out.
func (s *sim) relent() {
	s.weather = calm
	for _, r := range s.routers {
		r.busy = false
		for _, p := range s.paths[r.index] {
			if p != nil {
				*p = path{}
			}
		}
	}
	s.pick().uplink = true
	s.run(letGo + 2*time.Second)
}

func TestChaos(t *testing.T) {
	const shards = 4
	for shard := range uint64(shards) {
		t.Run(fmt.Sprint(shard), func(t *testing.T) {
			t.Parallel()
			for seed := *firstSeed + shard; seed < *firstSeed+*seeds; seed += shards {
				if err := chaos(seed, 0); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
}

func TestChaosFindsACycleWithoutEachRule(t *testing.T) {
	for name, broken := range map[string]rule{
		"a rank never gets worse":                ruleNeverWorse,
		"a parent has a better rank":             ruleBetterParent,
		"a better rank waits for the kernel":     ruleKernelFirst,
		"a crashed agent waits for its children": ruleLetGo,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3000) {
				if err := chaos(seed, broken); errors.Is(err, errCycle) {
					t.Logf("seed %d: %v", seed, err)
					return
				}
			}
			t.Error("no seed made a cycle, so the simulation does not show that the rule is needed")
		})
	}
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
