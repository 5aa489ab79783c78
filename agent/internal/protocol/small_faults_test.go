package protocol

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// These tests are of faults that must stay as small as they are.

// outage is for how much of a span something is wrong.
func (s *sim) outage(span time.Duration, wrong func() error) (total time.Duration) {
	const tick = 10 * time.Millisecond
	for range span / tick {
		if s.run(tick); wrong() != nil {
			total += tick
		}
	}
	return total
}

func TestALeaseThatOnlyTheParentEndedIsSoonMadeAgain(t *testing.T) {
	for phase := range 8 {
		s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
		s.form(t)
		s.run(time.Duration(phase) * time.Second)
		s.tell(s.routers[1], func(n *Node, now Instant) {
			n.SetDeparted(now, Hop{Interface: simInterface, Address: s.routers[2].address})
		})
		if lost := s.outage(10*time.Second, s.unreachable); lost > 1200*time.Millisecond {
			t.Errorf("packets are lost for %v", lost)
		}
	}
}

func TestAStallCostsNothingOnceItIsOver(t *testing.T) {
	for stall := time.Second; stall < 6*time.Second; stall += 400 * time.Millisecond {
		s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
		s.form(t)
		s.setBusy()
		s.pause(s.routers[2], stall)
		s.run(stall)
		if lost := s.outage(10*time.Second, s.unreachable); lost > 200*time.Millisecond {
			t.Errorf("after a stall of %v, packets are lost for %v", stall, lost)
		}
	}
}

func TestARadiosPauseChangesNoGateway(t *testing.T) {
	for seed := range uint64(40) {
		s := settled(t, seed, wire.ModeRoute, 12, 3)
		s.follow(t, s.soundPlans())
		s.setBusy()
		s.run(2 * time.Second)
		before, began, paused := s.gateways(), s.now, s.routers[3+s.random.IntN(9)]
		s.afterInstall = func(r *router) {
			if top := s.rootOf(r, wire.Forest); top.uplink && top != before[r.index] {
				t.Fatalf("seed %d: router %d changed gateway %v after router %d paused", seed, r.index, s.now-began, paused.index)
			}
		}
		s.pauseRadio(paused, 250*time.Millisecond)
		s.run(2 * time.Second)
	}
}

func TestAPausingLeafDisturbsNobodyElse(t *testing.T) {
	s := settled(t, 2, wire.ModeRoute, 60, 2)
	s.run(20 * time.Second)
	var leaf *router
	for _, r := range s.routers[2:] {
		if len(r.forwarding(wire.Forest).Below)+len(r.forwarding(wire.Backbone).Below) == 0 {
			leaf = r
		}
	}
	leaf.busy = true
	multicasts := 0
	s.tap = func(_ *router, d Datagram) {
		if d.Hop.Address == wire.Group {
			multicasts++
		}
	}
	const rounds = 20
	for range rounds {
		s.pauseRadio(leaf, 500*time.Millisecond)
		s.run(2 * time.Second)
	}
	if rate := float64(multicasts) / (2 * rounds * float64(len(s.routers))); rate > 1.3 {
		t.Errorf("each router multicasts %.1f times a second", rate)
	}
}

func TestALinkInUseNeedsAlmostNoProbes(t *testing.T) {
	s := diamond()
	s.form(t)
	s.setBusy()
	unicasts := 0
	s.tap = func(_ *router, d Datagram) {
		if d.Hop.Address != wire.Group {
			unicasts++
		}
	}
	s.run(time.Minute)
	if rate := float64(unicasts) / 60 / 4; rate > 1.5 {
		t.Errorf("each router sends %.1f unicasts a second", rate)
	}
}

func TestAPlannedLinkThatFadesIsLeftAndLaterTakenAgain(t *testing.T) {
	for seed := range uint64(10) {
		s := diamond()
		s.random = rand.New(rand.NewPCG(seed, 0))
		s.form(t)
		s.run(time.Minute)
		s.place(3, 1)
		s.expect(t, time.Second, s.hasParent(3, 1))
		s.paths[3][1].loss, s.paths[1][3].loss = 0.5, 0.5
		s.expect(t, 30*time.Second, s.hasParent(3, 2))
		s.paths[3][1].loss, s.paths[1][3].loss = 0, 0
		s.expect(t, 2*time.Minute, s.hasParent(3, 1))
	}
}

func TestAFlappingCarrierEarnsProbation(t *testing.T) {
	s := diamond()
	s.form(t)
	for range 3 {
		s.setCarrier(s.routers[3], simInterface, false)
		s.run(100 * time.Millisecond)
		s.setCarrier(s.routers[3], simInterface, true)
		s.run(time.Second)
	}
	for _, l := range s.routers[3].node.table.Links {
		if left := l.TrustedAt() - s.routers[3].node.Now; left < 7*time.Second || left > 8*time.Second {
			t.Errorf("after three failures, a link has %v of probation left", left)
		}
	}
}

func TestANewPlanCostsLittleWhenKernelsLag(t *testing.T) {
	s := settled(t, 5, wire.ModeRoute, 150, 1)
	s.weather.kernelLag = revision.MostLag
	s.sendAll(s.soundPlans())
	s.run(20 * time.Second)
	lost := map[*router]time.Duration{}
	s.sendAll(s.soundPlans())
	for range 400 {
		const tick = 50 * time.Millisecond
		s.run(tick)
		for _, r := range s.routers {
			down, _ := s.walk(s.routers[0], journey{to: r, inbound: true})
			across, _ := s.walk(s.routers[(r.index+1)%len(s.routers)], journey{to: r})
			if up, _ := s.walk(r, journey{}); down != r || across != r || up != s.routers[0] {
				if lost[r] += tick; lost[r] > 500*time.Millisecond {
					t.Fatalf("router %d has lost packets for %v, at %v", r.index, lost[r], s.now)
				}
			}
		}
	}
}

func TestAGatewayThatFailsItsCheckIsALastResort(t *testing.T) {
	s := shaped(4, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3})
	near, far := s.routers[0], s.routers[3]
	near.fallback, far.uplink = tree.GradeFailing, true
	s.form(t)
	allUse := func(gateway *router) func() error {
		return func() error {
			for _, r := range s.routers {
				if got, _ := r.node.Gateway(); got != gateway.id || s.rootOf(r, wire.Forest) != gateway {
					return fmt.Errorf("router %d does not use gateway %d", r.index, gateway.index)
				}
			}
			return nil
		}
	}
	set := func(r *router, up bool) {
		r.uplink = up
		s.tell(r, nil)
	}
	set(near, false)
	s.expect(t, 300*time.Millisecond, allUse(far))
	set(far, false)
	s.expect(t, time.Second, allUse(near))
	set(far, true)
	s.expect(t, 3*time.Second, allUse(far))
}

func TestNoPlanKeepsARouterOnAFailingGateway(t *testing.T) {
	for phase := range 30 {
		s := shaped(6, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{3, 4}, [2]int{4, 5})
		s.routers[5].fallback = tree.GradeFailing
		s.form(t)
		s.setCut(3, 4, true)
		s.run(2 * adjacency.LetGo)
		// These want their own children for parents, so they hold back each epoch that comes.
		s.place(1, 2)
		s.place(2, 3)
		s.run(time.Duration(phase) * time.Second)
		s.setCut(3, 4, false)
		s.expect(t, 3*time.Second, s.unreachable)
	}
}

func TestEveryTreeHearsOfAFailedUplink(t *testing.T) {
	for seed := range uint64(10) {
		s := settled(t, seed, wire.ModeRoute, 20, 3)
		failed, drained := s.routers[0], s.routers[1]
		heard := func(gateway *router) (count int) {
			for _, r := range s.routers {
				if _, of := r.node.Failure().Of(gateway.id); of {
					count++
				}
			}
			return count
		}
		failed.uplink = false
		s.tell(failed, nil)
		if s.run(50 * time.Millisecond); heard(failed) != len(s.routers) {
			t.Errorf("seed %d: %d routers heard of the failure", seed, heard(failed))
		}
		s.send(wire.Plan{Drained: true}, drained)
		if s.run(2 * drainWait); heard(drained) > 0 {
			t.Errorf("seed %d: %d routers take a drained gateway for failed", seed, heard(drained))
		}
	}
}

func TestARangeLeavesByAGatewayThatCanCarryIt(t *testing.T) {
	for seed := range uint64(10) {
		s := settled(t, seed, wire.ModeRoute, 15, 3)
		s.routers[0].lacking, s.routers[1].lacking = 1, 1
		s.tell(s.routers[0], nil)
		s.tell(s.routers[1], nil)
		s.expect(t, time.Second, func() error {
			for _, r := range s.routers {
				if end, _ := s.walk(r, journey{}); end != s.routers[2] {
					return fmt.Errorf("seed %d: router %d's packets do not reach the one gateway for them", seed, r.index)
				}
			}
			return nil
		})
	}
}

func TestAShortcutFallsBackToTheBackboneWithoutALoop(t *testing.T) {
	var ring [][2]int
	for i := range 8 {
		ring = append(ring, [2]int{i, (i + 1) % 8})
	}
	for broken := range ring {
		s := shaped(len(ring), ring...)
		s.form(t)
		s.follow(t, s.soundPlans())
		s.run(2 * routes.RootHold) // until the plan's own moves have ended
		for _, r := range s.routers {
			if _, hops := s.walk(r, journey{to: s.routers[(r.index+3)%8]}); hops != 3 {
				t.Fatalf("router %d takes %d hops for 3", r.index, hops)
			}
		}
		loops := s.watchLoops()
		a, b := s.routers[broken], s.routers[(broken+1)%8]
		s.setCut(a.index, b.index, true)
		for _, ends := range [][2]*router{{a, b}, {b, a}} {
			s.tell(ends[0], func(n *Node, now Instant) {
				n.SetFrames(now, Hop{Interface: simInterface, Address: ends[1].address}, Frames{Out: 1, Local: true})
			})
		}
		s.expect(t, 450*time.Millisecond, func() error {
			for _, ends := range [][2]*router{{a, b}, {b, a}} {
				if end, _ := s.walk(ends[0], journey{to: ends[1]}); end != ends[1] {
					return fmt.Errorf("router %d does not reach %d", ends[0].index, ends[1].index)
				}
			}
			return nil
		})
		if loops.worst != nil {
			t.Error(loops.worst)
		}
	}
}

func TestOneNeighbourCannotUseUpTheEpochs(t *testing.T) {
	for _, wild := range []wire.Epoch{1 << 40, tree.WildEpoch - 1, 1<<63 - 1} {
		s := diamond()
		s.form(t)
		faulty := s.routers[1].node
		lies := faulty.table.Announcements()
		for i := range lies {
			lies[i].Epoch, lies[i].Wanted = wild, wild
		}
		s.tell(s.routers[1], func(n *Node, _ Instant) {
			for _, l := range n.table.Links {
				l.Compose(neighbour.Vital).Announcements = lies
			}
		})
		s.run(5 * time.Second)
		s.setCut(0, 1, true) // which takes a new epoch to repair
		s.expect(t, 2*adjacency.LetGo, s.unreachable)
		for _, r := range s.routers {
			if wanted := r.node.trees[0].Shown().Wanted; wanted > 4*tree.EpochLeap {
				t.Error("the epoch rose to", wanted)
			}
		}
	}
}

func TestAFarLinkCostsMoreUnlessItsCostIsGiven(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	s.weather.leastDelay = 50 * time.Millisecond
	s.form(t)
	cost := func() float64 { return s.routers[1].node.Status().Links[0].Cost }
	if cost() < 8 || cost() > 11 {
		t.Errorf("a round trip of 100 ms costs %.1f", cost())
	}
	s.tell(s.routers[1], func(n *Node, now Instant) {
		n.SetInterfaces(now, []Interface{{Index: simInterface, Address: s.routers[1].address, MTU: 1600, Cost: 2}})
	})
	if cost() != 2 {
		t.Errorf("with a cost of 2 given, it costs %.1f", cost())
	}
}

// Connections through NAT stay with the gateway that was left, whose replies must then come by the backbone.
func TestAGatewayLetsGoAtOnceOfAPathThatIsBroken(t *testing.T) {
	s := shaped(5, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{0, 4}, [2]int{3, 4})
	s.routers[4].uplink = true
	s.form(t)
	gateway, mover := s.routers[0], s.routers[3]
	s.place(2, 1)
	s.send(wire.Plan{Backbone: wire.Placement{Root: gateway.id, Parent: s.routers[4].id}, Forest: wire.Placement{Root: gateway.id, Parent: s.routers[2].id}}, mover)
	s.expect(t, 5*time.Second, func() error {
		if _, hops := s.walk(gateway, journey{to: mover, inbound: true}); hops != 3 {
			return fmt.Errorf("replies take %d hops", hops)
		}
		return nil
	})
	s.setCut(2, 3, true)
	s.tell(s.routers[2], func(n *Node, now Instant) { n.SetDeparted(now, Hop{Interface: simInterface, Address: mover.address}) })
	lost := s.outage(3*time.Second, func() error {
		if end, _ := s.walk(gateway, journey{to: mover, inbound: true}); end != mover {
			return errors.New("the reply is lost")
		}
		return nil
	})
	if lost > 50*time.Millisecond {
		t.Errorf("replies are lost for %v", lost)
	}
}

func TestARepairsEpochHurriesOnlyAlongItsPath(t *testing.T) {
	// Router 2 must turn to router 4, which is deeper. Routers 5 to 9 have no part in that.
	s := shaped(10, [2]int{0, 2}, [2]int{0, 1}, [2]int{1, 3}, [2]int{3, 4}, [2]int{4, 2}, [2]int{0, 5}, [2]int{5, 6}, [2]int{6, 7}, [2]int{3, 8}, [2]int{8, 9})
	s.form(t)
	s.place(4, 3)
	s.expect(t, 5*time.Second, s.hasParent(4, 3))
	s.run(20 * time.Second)
	saidAt := map[*router]time.Duration{}
	s.tap = func(r *router, d Datagram) {
		if d.Packet.Hello != nil && r.index >= 5 {
			if gap := s.now - saidAt[r]; gap < neighbour.HelloInterval*8/10 {
				t.Errorf("router %d multicasts again after %v", r.index, gap)
			}
			saidAt[r] = s.now
		}
	}
	s.run(2 * neighbour.HelloInterval)
	s.setCut(0, 2, true)
	s.tell(s.routers[2], func(n *Node, now Instant) {
		n.SetDeparted(now, Hop{Interface: simInterface, Address: s.routers[0].address})
	})
	s.expect(t, 40*time.Millisecond, s.hasParent(2, 4))
	s.run(10 * neighbour.HelloInterval)
	for _, r := range s.routers {
		if is, want := r.node.trees[wire.Forest].Shown().Epoch, s.routers[2].node.trees[wire.Forest].Shown().Epoch; is != want {
			t.Errorf("router %d is left in epoch %d, not %d", r.index, is, want)
		}
	}
}

func TestARouterAsksNoEpochToJoinItsOwnChild(t *testing.T) {
	s := shaped(3, [2]int{0, 1}, [2]int{0, 2}, [2]int{1, 2})
	s.form(t)
	s.place(1, 0)
	s.place(2, 1)
	s.expect(t, 5*time.Second, s.hasParent(2, 1))
	s.run(tree.PlanTime)
	s.setCut(0, 1, true)
	s.expect(t, 2*adjacency.LetGo, s.hasParent(1, 2))
	s.run(time.Second)
	forest := s.routers[2].node.trees[wire.Forest]
	before := forest.Shown().Wanted
	if s.run(time.Minute); forest.Shown().Wanted != before {
		t.Errorf("it asked for %d epochs", forest.Shown().Wanted-before)
	}
	s.setCut(0, 1, false)
	s.expect(t, 20*time.Second, s.hasParent(2, 1))
}

func TestSparseTrafficEarnsNoProbesAndStillShowsAFailure(t *testing.T) {
	c := onOneChannel(diamond())
	c.form(t)
	c.place(3, 1)
	c.expect(t, 7*tree.RadioSpread, c.hasParent(3, 1))
	c.use(c.routers[3], 250*time.Millisecond, true)
	c.run(10 * time.Second)
	probes := 0
	c.tap = func(r *router, d Datagram) {
		if r.index == 3 && d.Packet.Probe != nil {
			probes++
		}
	}
	if c.run(time.Minute); probes > 8 {
		t.Errorf("%d probes in a minute", probes)
	}
	c.setCut(1, 3, true)
	c.expect(t, 1200*time.Millisecond, func() error {
		if c.kernelParent(c.routers[3], wire.Forest) != c.routers[2] {
			return errors.New("router 3 keeps its parent")
		}
		return nil
	})
}

func TestASlowStartDoesNotSlowALaterRepair(t *testing.T) {
	s := diamond()
	s.weather.leastDelay = 80 * time.Millisecond
	s.form(t)
	s.weather = calm
	s.place(3, 1)
	s.run(45 * time.Second)
	s.setBusy()
	s.run(time.Second)
	s.setCut(1, 3, true)
	s.expect(t, 200*time.Millisecond+2*frameGap, s.hasParent(3, 2))
}

func TestANeighboursTrafficIsNoReasonToProbeItsEarlierRun(t *testing.T) {
	c := onOneChannel(shaped(2, [2]int{0, 1}))
	c.form(t)
	c.use(c.routers[1], frameGap, false)
	earlier := c.routers[1].node.config.Self
	c.start(c.routers[1])
	c.run(2 * adjacency.LetGo)
	c.tap = func(_ *router, d Datagram) {
		if d.To == earlier {
			t.Fatalf("at %v it is sent %+v", c.now, d.Packet)
		}
	}
	c.expect(t, time.Second, c.unreachable)
	c.run(10 * time.Second)
}

func TestAReleasedAgentGetsAnEpochWithoutAsking(t *testing.T) {
	s := shaped(6, [2]int{0, 2}, [2]int{0, 1}, [2]int{1, 5}, [2]int{5, 3}, [2]int{3, 4}, [2]int{4, 2})
	s.tap = func(r *router, d Datagram) {
		if p := d.Packet; r.index == 2 && p.Hello != nil {
			p.Announcements[wire.Backbone].Aware = false
		} else if r.index == 2 {
			p.Announcements = nil
		}
	}
	s.form(t)
	s.place(3, 5)
	s.place(4, 3)
	s.expect(t, 5*time.Second, s.hasParent(4, 3))
	s.run(20 * time.Second)
	s.setCut(0, 2, true)
	s.tell(s.routers[2], func(n *Node, now Instant) {
		n.SetDeparted(now, Hop{Interface: simInterface, Address: s.routers[0].address})
	})
	s.expect(t, 130*time.Millisecond, s.hasParent(2, 4)) // the first hello that names the epoch is a repeat
}

func TestALinkThatOnlySeemedFarIsSoonPricedAgain(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	s.weather.leastDelay = 30 * time.Millisecond
	s.form(t)
	s.run(30 * time.Second)
	s.weather = calm
	s.run(neighbour.LongestTrust)
	if cost := s.routers[1].node.Status().Links[0].Cost; cost != 1 {
		t.Errorf("it still costs %.1f", cost)
	}
}
