package protocol

import (
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/internal/wire"
)

// These are ways in which routes could form a loop, though parents never do.

func (w *loopWatch) expectNone(t *testing.T, span time.Duration) {
	t.Helper()
	w.expectBrief(t, span, 2*frameGap) // a kernel takes a moment over its part
}

// expectBrief allows a loop the time that it takes to be noticed.
func (w *loopWatch) expectBrief(t *testing.T, span, longest time.Duration) {
	t.Helper()
	for end := w.now + span; w.now < end; w.run(frameGap) {
		w.lookEverywhere()
	}
	if w.longest > longest {
		t.Error(w.worst)
	}
}

func TestANewRootLeavesNoRingOfStaleClaims(t *testing.T) {
	for seed := range uint64(150) {
		s := settled(t, seed, wire.ModeRoute, 8, 1)
		s.follow(t, s.soundPlans())
		loops, next := s.watchLoops(), s.pick()
		next.class = wire.ClassConnected
		s.tell(next, nil)
		loops.expectNone(t, time.Second)
	}
}

func TestAParentThatCannotHearItsChildGetsNoPacketBack(t *testing.T) {
	s := shaped(5, [2]int{0, 1}, [2]int{0, 2}, [2]int{1, 3}, [2]int{2, 3}, [2]int{3, 4})
	s.form(t)
	s.place(3, 1)
	s.expect(t, time.Second, s.hasParent(3, 1))
	s.run(time.Second)
	loops := s.watchLoops()
	s.paths[3][1].cut = true
	s.routers[4].node, s.routers[4].kernel = nil, kernel{}
	s.tell(s.routers[3], func(n *Node, now Instant) {
		n.SetDeparted(now, Hop{Interface: simInterface, Address: s.routers[4].address})
		n.SetDeparted(now, Hop{Interface: simInterface, Address: s.routers[1].address})
	})
	loops.expectNone(t, 2*adjacency.LetGo)
}

func TestAShortcutInUseOutlastsALossOfCarrier(t *testing.T) {
	s := shaped(5, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{3, 4}, [2]int{4, 0})
	s.form(t)
	s.follow(t, s.soundPlans())
	for _, r := range s.routers {
		s.setCarrier(r, simInterface, false)
		s.run(100 * time.Millisecond)
		for _, user := range r.inRange {
			for destination, hop := range user.kernel.Shortcuts {
				if _, kept := r.kernel.Shortcuts[destination]; s.at(hop) == r && destination != r.prefix && !kept {
					t.Errorf("router %d gave up its shortcut to %v, which router %d uses", r.index, destination, user.index)
				}
			}
		}
		s.setCarrier(r, simInterface, true)
		s.follow(t, s.soundPlans())
	}
}

func TestAChildThatMissesMulticastsHearsWhatItsGatewayLacks(t *testing.T) {
	s := shaped(4, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3})
	near, far := s.routers[0], s.routers[3]
	far.uplink = true
	s.form(t)
	s.place(1, 0)
	s.expect(t, 2*time.Second, s.hasParent(1, 0))
	loops := s.watchLoops()
	s.seal = func(from *router, d Datagram) func(*router) bool {
		return func(*router) bool { return from != near || d.Hop.Address != wire.Group }
	}
	near.lacking = 1
	s.tell(near, nil)
	loops.expectNone(t, time.Second)
	if end, _ := s.walk(near, journey{}); end != far {
		t.Error("packets do not reach the gateway that can carry them")
	}
}

// deafen loses all the datagrams from one router to another, though users' packets pass.
func (s *sim) deafen(from, to *router, span time.Duration) {
	s.seal = func(sender *router, _ Datagram) func(*router) bool {
		return func(r *router) bool { return sender != from || r != to }
	}
	s.after(span, func() { s.seal = nil })
}

func TestADetourDoesNotTurnBackToAParentThatStillTakesIt(t *testing.T) {
	// All are gateways. Router 1 sends the range down to router 3, and could send it up to router 0.
	s := shaped(4, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3})
	for _, r := range s.routers {
		r.uplink = true
	}
	s.routers[1].lacking, s.routers[2].lacking = 1, 1
	s.form(t)
	loops := s.watchLoops()
	s.deafen(s.routers[2], s.routers[1], 700*time.Millisecond)
	s.routers[3].lacking = 1
	s.tell(s.routers[3], nil)
	loops.expectNone(t, 2*time.Second)
	if end, _ := s.walk(s.routers[3], journey{}); end != s.routers[0] {
		t.Error("packets do not reach the gateway that can carry them")
	}
}

func TestADetourDoesNotEndBeforeAChildThatTakesItKnows(t *testing.T) {
	// Router 0 is the backbone's root. Its gateway is router 1, which sends the range back through it to router 2.
	s := shaped(3, [2]int{0, 1}, [2]int{0, 2})
	root, near, far := s.routers[0], s.routers[1], s.routers[2]
	root.uplink, near.uplink, near.lacking = false, true, 1
	s.form(t)
	s.send(wire.Plan{Forest: wire.Placement{Root: near.id, Parent: near.id}}, root)
	far.uplink = true
	s.tell(far, nil)
	s.expect(t, 5*time.Second, s.unreachable)
	s.run(time.Second)
	if end, _ := s.walk(near, journey{}); end != far || s.kernelParent(root, wire.Forest) != near {
		t.Fatal("there is no detour through the root")
	}
	loops := s.watchLoops()
	s.deafen(root, near, 700*time.Millisecond)
	far.lacking = 1
	s.tell(far, nil)
	loops.expectNone(t, 2*time.Second)
	if end, _ := s.walk(root, journey{}); end != near {
		t.Error("packets do not return to the forest")
	}
}

func TestAPrefixThatIsGivenUpTakesNoClaimThatLeadsBack(t *testing.T) {
	s := shaped(3, [2]int{0, 1}, [2]int{1, 2}, [2]int{0, 2})
	owner := s.routers[2]
	s.routers[0].class = wire.ClassPortal
	s.form(t)
	s.place(2, 1)
	s.movePrefix(0, owner)
	s.run(2 * time.Second)
	s.expect(t, 0, s.hasParent(2, 1))
	// It becomes the root, and its old parent does not hear. So router 0 joins it with the routes that lead to it.
	loops := s.watchLoops()
	s.deafen(owner, s.routers[1], time.Second)
	owner.class = wire.ClassConnected
	s.tell(owner, nil)
	s.run(100 * time.Millisecond)
	s.movePrefix(0, owner)
	loops.expectNone(t, 2*time.Second)
	s.expect(t, 5*time.Second, s.unattached)
}

func TestACrashedRouterTakesNoClaimThatLeadsToItsEarlierRun(t *testing.T) {
	s := shaped(4, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{0, 2})
	s.routers[0].class = wire.ClassPortal
	s.form(t)
	s.place(2, 1)
	s.expect(t, 2*time.Second, s.hasParent(2, 1))
	s.run(2 * time.Second)
	loops, parent, crashed := s.watchLoops(), s.routers[1], s.routers[2]
	// It comes back as the best root, and its parent does not hear of that.
	s.seal = func(from *router, _ Datagram) func(*router) bool {
		return func(to *router) bool { return from != crashed || to != parent }
	}
	s.routers[3].node, s.routers[3].kernel, crashed.class = nil, kernel{}, wire.ClassConnected
	s.start(crashed)
	loops.expectNone(t, adjacency.LetGo)
}

func TestTrafficOnAShortcutHurriesALinkThatFailedAtOneEnd(t *testing.T) {
	s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
	s.form(t)
	s.follow(t, s.soundPlans())
	user, relay := s.routers[0], s.routers[1]
	var failed *link
	s.tell(relay, func(n *Node, now Instant) {
		failed = n.table.Links[slices.IndexFunc(n.table.Links, func(l *link) bool { return l.Peer.ID == user.id })]
		n.table.Fail(failed)
	})
	s.paths[relay.index][user.index].noUnicast = true
	s.run(time.Second) // a few challenges are lost
	s.paths[relay.index][user.index].noUnicast = false
	s.showFrames(user, Hop{Interface: simInterface, Address: relay.address})
	if s.run(400 * time.Millisecond); !failed.Up() {
		t.Error("the link is still down")
	}
}

func TestAParentThatMissesALossOfCarrierGetsNoPacketBack(t *testing.T) {
	// Router 2 has its parent and its child by radio, and a cable to router 1.
	s := shaped(4, [2]int{0, 1}, [2]int{0, 2}, [2]int{1, 2}, [2]int{2, 3})
	relay := s.routers[2]
	s.lay(s.routers[1], relay)
	s.form(t)
	s.place(2, 0)
	s.expect(t, 2*time.Second, s.hasParent(2, 0))
	s.run(time.Second)
	loops := s.watchLoops()
	s.setCarrier(relay, simInterface, false)
	loops.expectNone(t, 900*time.Millisecond)
	// The link is then found again, though the parent still hears nothing.
	s.paths[2][0].cut = true
	s.setCarrier(relay, simInterface, true)
	s.routers[3].node, s.routers[3].kernel = nil, kernel{}
	loops.expectNone(t, adjacency.LetGo)
	if err := s.hasParent(2, 1)(); err != nil {
		t.Error(err)
	}
}

// rebootUnnoticed has router 2 and its child lose power, and router 2 come back below router 1. Its old parent, router 0,
// has seen so many of its hellos lost that it keeps the link, and the routes, for longer than a reboot takes.
func rebootUnnoticed(t *testing.T, back path) (*sim, *loopWatch) {
	t.Helper()
	s := shaped(4, [2]int{0, 1}, [2]int{0, 2}, [2]int{1, 2}, [2]int{2, 3})
	parent, relay := s.routers[0], s.routers[2]
	s.form(t)
	s.place(2, 0)
	hellos := 0
	s.seal = func(from *router, d Datagram) func(*router) bool {
		if from != relay || d.Hop.Address != wire.Group {
			return nil
		}
		hellos++
		lost := hellos%3 == 0
		return func(to *router) bool { return to != parent || !lost }
	}
	s.run(30 * time.Second)
	s.seal = nil
	for _, r := range s.routers[2:] {
		r.node, r.kernel = nil, kernel{}
	}
	s.run(adjacency.LetGo)
	if s.at(parent.forwarding(wire.Backbone).Below[s.routers[3].ownAddress]) != relay {
		t.Fatal("the parent has no route through the router that is away")
	}
	*s.paths[2][0] = back
	loops := s.watchLoops()
	s.start(relay)
	return s, loops
}

func TestAHelloFromARebootedChildEndsItsOldRoutes(t *testing.T) {
	s, loops := rebootUnnoticed(t, path{noUnicast: true})
	loops.expectNone(t, adjacency.LetGo)
	s.expect(t, 0, s.hasParent(2, 1))
}

func TestPacketsForARebootedChildThatCannotBeHeardEndItsOldRoutes(t *testing.T) {
	s, loops := rebootUnnoticed(t, path{cut: true})
	loops.expectBrief(t, adjacency.LetGo, 300*time.Millisecond)
	s.expect(t, 0, s.hasParent(2, 1))
}

func TestAReplayedHelloOfAnEarlierRunEndsNoRoute(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	parent, child := s.routers[0], s.routers[1]
	s.form(t)
	replayed := &wire.Packet{From: wire.Peer{ID: child.id, Boot: 1}, Counter: 1, Hello: &wire.Hello{}}
	s.deliver(flightOf(child, Datagram{Packet: replayed, Hop: Hop{Interface: simInterface, Address: wire.Group}}), parent)
	if lost := s.outage(2*adjacency.LetGo, s.unreachable); lost > 0 {
		t.Errorf("packets are lost for %v", lost)
	}
}
