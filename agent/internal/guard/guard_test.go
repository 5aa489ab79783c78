package guard

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const tick = 5 * time.Millisecond

// site is routers of one mesh, whose ports are cabled to numbered switches.
type site struct {
	now     Instant
	random  *rand.Rand
	loss    float64
	routers []*router
	// heard holds every frame so far, to be replayed.
	heard []wire.Frame
}

type router struct {
	*Guard
	// switches is indexed by port, from zero. A port with no cable has switch zero.
	switches    []int
	cutOff, off bool
	// echoes is how often each frame comes back to its port.
	echoes    int
	handovers []Handover
}

func newSite(seed uint64, cablings ...[]int) *site {
	s := &site{random: rand.New(rand.NewPCG(seed, 0))}
	for i, switches := range cablings {
		r := &router{Guard: New(wire.Peer{ID: wire.NodeID(i + 1), Boot: 1}, "", false), switches: switches}
		s.routers = append(s.routers, r)
		s.survey(r)
	}
	return s
}

func (s *site) survey(r *router) {
	var ports []Port
	for i, at := range r.switches {
		ports = append(ports, Port{Index: uint32(i + 1), Name: strconv.Itoa(i), Running: at != 0})
	}
	r.SetPorts(s.now, ports)
}

func (s *site) run(span time.Duration) {
	for end := s.now + span; s.now < end; s.now += tick {
		for _, r := range s.routers {
			if r.off {
				continue
			}
			r.SetLinked(s.now, !r.cutOff)
			send, _ := r.Step(s.now)
			r.handovers = append(r.handovers, r.Handovers()...)
			for _, out := range slices.Clone(send) {
				s.deliver(r, out)
			}
		}
	}
}

func (s *site) deliver(from *router, out Outgoing) {
	s.heard = append(s.heard, out.Frame)
	for range from.echoes {
		from.Receive(s.now, out.Port, out.Frame)
	}
	for _, to := range s.routers {
		if out.Port == 0 && to != from && !to.cutOff && !from.cutOff {
			to.Receive(s.now, 0, out.Frame)
		}
		for i, at := range to.switches {
			if out.Port != 0 && (to != from || uint32(i+1) != out.Port) && at != 0 && at == from.switches[out.Port-1] && s.random.Float64() >= s.loss {
				to.Receive(s.now, uint32(i+1), out.Frame)
			}
		}
	}
}

// serving lists the routers that have an open port on a switch, once for each such port.
func (s *site) serving(hub int) (routers []int) {
	for n, r := range s.routers {
		for i, at := range r.switches {
			blocked := slices.ContainsFunc(r.Verdict().Blocks, func(b Block) bool { return b.Port == strconv.Itoa(i) })
			if at == hub && !blocked && !r.off {
				routers = append(routers, n)
			}
		}
	}
	return routers
}

func (s *site) expect(t *testing.T, when string, routers ...int) {
	t.Helper()
	if got := s.serving(1); !slices.Equal(got, routers) {
		t.Fatalf("%s, routers %v serve the switch; want %v", when, got, routers)
	}
}

func TestEachSwitchHasOneOpenPortWithinTwoSeconds(t *testing.T) {
	const switches = 3
	for seed := range uint64(60) {
		s := newSite(seed, []int{0, 0}, []int{0, 0}, []int{0, 0}, []int{0})
		s.loss = 0.05
		for range 12 {
			r := s.routers[s.random.IntN(len(s.routers))]
			port := s.random.IntN(len(r.switches))
			if r.switches[port] == 0 {
				r.switches[port] = 1 + s.random.IntN(switches)
			} else {
				r.switches[port] = 0
			}
			s.survey(r)
			s.run(2 * time.Second)
			for hub := 1; hub <= switches; hub++ {
				if open := s.serving(hub); len(open) > 1 {
					t.Fatalf("seed %d: routers %v all serve switch %d", seed, open, hub)
				}
			}
			s.run(rivalMemory)
			for hub := 1; hub <= switches; hub++ {
				cabled := slices.ContainsFunc(s.routers, func(r *router) bool { return slices.Contains(r.switches, hub) })
				if open := s.serving(hub); cabled && len(open) != 1 {
					t.Fatalf("seed %d: routers %v serve switch %d; want one", seed, open, hub)
				}
			}
		}
	}
}

func TestLoopIsFoundWhereNoCarrierChanges(t *testing.T) {
	s := newSite(1, []int{1}, []int{2})
	s.run(10 * time.Second)
	s.routers[1].switches[0] = 1
	s.run(probeInterval + 4*tick)
	s.expect(t, "a probe after the switches were joined", 0)
}

func TestStandbyTakesOver(t *testing.T) {
	faults := map[string]struct {
		strike  func(*site, *router)
		within  time.Duration
		serving []int
	}{
		"cable pulled": {func(s *site, r *router) { r.switches[0] = 0; s.survey(r) }, 400 * time.Millisecond, []int{1}},
		"power lost":   {func(_ *site, r *router) { r.off = true }, rivalMemory + listenTime + 4*tick, []int{1}},
		// It stays open too, for the switch is now its own clients' way out.
		"radio lost": {func(_ *site, r *router) { r.cutOff = true }, aloneAfter + 400*time.Millisecond, []int{0, 1}},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			s := newSite(1, []int{1}, []int{1})
			s.run(5 * time.Second)
			s.expect(t, "at first", 0)
			fault.strike(s, s.routers[0])
			s.run(fault.within)
			s.expect(t, "afterwards", fault.serving...)
		})
	}
}

func TestReplayedFramesChangeNoPort(t *testing.T) {
	s := newSite(1, []int{1}, []int{1})
	first, second := s.routers[0], s.routers[1]
	plug := func(hub int) {
		first.switches[0] = hub
		s.survey(first)
		s.run(5 * time.Second)
	}
	replay := func(port uint32) {
		for _, frame := range s.heard {
			second.Receive(s.now, port, frame)
		}
	}
	plug(1)
	plug(0)
	replay(1)
	s.run(tick)
	s.expect(t, "after old probes and answers", 1)

	plug(1)
	replay(0)
	if len(second.ports[0].rivals) != 1 {
		t.Error("an old notice made a port forget a rival that is there")
	}
}

func TestPortListensFirstAfterACrash(t *testing.T) {
	s := newSite(1, []int{1})
	r := s.routers[0]
	r.Guard = New(r.self, "", true)
	s.survey(r)
	s.run(tick)
	s.expect(t, "at the start")
	s.run(listenTime + tick)
	s.expect(t, "having heard nobody", 0)
}

func TestAPortThatHearsItselfIsFilteredAndOneThatStormsIsBlocked(t *testing.T) {
	s := newSite(1, []int{1})
	r := s.routers[0]
	s.run(5 * time.Second)
	for _, stage := range []struct {
		echoes, reflecting int
		serving            []int
	}{{1, 1, []int{0}}, {0, 0, []int{0}}, {100, 0, nil}, {0, 0, []int{0}}} {
		resets := r.Verdict().Resets
		r.echoes = stage.echoes
		s.run(echoMemory + probeInterval)
		s.expect(t, strconv.Itoa(stage.echoes)+" echoes", stage.serving...)
		if v := r.Verdict(); len(v.Reflecting) != stage.reflecting || v.Resets == resets {
			t.Fatalf("with %d echoes the verdict is %+v", stage.echoes, v)
		}
	}
}

func TestASwitchIsHandedOverEachWayButNotAfterALoop(t *testing.T) {
	s := newSite(1, []int{1}, []int{1})
	first, second := s.routers[0], s.routers[1]
	s.run(5 * time.Second)
	first.cutOff = true
	s.run(5 * time.Second)
	if lifeline, guests := first.Verdict().Lifeline, second.Verdict().Guests; lifeline != "0" || !slices.Equal(guests, []wire.NodeID{1}) {
		t.Errorf("the lifeline is %q, and the other's guests are %v", lifeline, guests)
	}
	first.cutOff = false
	s.run(5 * time.Second)
	if h := first.handovers; len(h) != 2 || h[0].Own || !h[1].Own || len(second.handovers) != 0 {
		t.Errorf("got %+v and %+v; want the first router to hand over the mesh's hosts, and then its own", h, second.handovers)
	}
}

func TestASwitchThatIsCabledToTwoSegmentsServesOnlyTheMainOne(t *testing.T) {
	s := newSite(1, []int{1}, []int{1})
	guests, main := s.routers[0], s.routers[1]
	guests.segment = "guests"
	for _, cutOff := range []*router{nil, guests, main} {
		guests.cutOff, main.cutOff = cutOff == guests, cutOff == main
		s.run(5 * time.Second)
		s.expect(t, "whichever has lost its links", 1)
		if blocks := guests.Verdict().Blocks; blocks[0] != (Block{Port: "0", Router: 2}) || len(main.Verdict().Guests)+len(guests.handovers) > 0 {
			t.Fatalf("the verdicts are %+v and %+v", guests.Verdict(), main.Verdict())
		}
	}
}
