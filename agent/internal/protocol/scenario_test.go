package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// settled returns a random mesh that has formed by itself. Its first routers are the gateways.
func settled(t *testing.T, seed uint64, mode wire.Mode, size, gateways int) *sim {
	t.Helper()
	skipIfShort(t)
	s := newSim(seed, mode, size)
	s.scatter(6.5)
	for _, r := range s.routers[:gateways] {
		r.uplink = true
	}
	s.form(t)
	return s
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("a large simulation takes seconds, on one goroutine")
	}
}

// shaped returns a mesh of the given links, not yet started. Router 0 is a gateway and the portal.
func shaped(size int, links ...[2]int) *sim {
	s := newSim(1, wire.ModeRoute, size)
	for _, l := range links {
		s.connect(l[0], l[1])
	}
	s.routers[0].uplink, s.routers[0].class = true, wire.ClassConnected
	return s
}

func diamond() *sim { return shaped(4, [2]int{0, 1}, [2]int{0, 2}, [2]int{1, 3}, [2]int{2, 3}) }

func (s *sim) form(t *testing.T) {
	t.Helper()
	s.startAll()
	s.run(tree.Youth + time.Second)
	s.expect(t, 10*time.Second, s.unattached)
}

func (s *sim) expect(t *testing.T, limit time.Duration, wrong func() error) {
	t.Helper()
	if err := s.await(limit, wrong); err != nil {
		t.Fatalf("after %v: %v", limit, err)
	}
}

func (s *sim) follow(t *testing.T, plans []wire.Plan) {
	t.Helper()
	s.sendAll(plans)
	s.expect(t, 10*time.Second, func() error { return s.astray(plans) }) // shortcuts that nobody uses are paced
}

func (s *sim) setBusy() {
	for _, r := range s.routers {
		r.busy = true
		s.tell(r, nil)
	}
}

func (s *sim) gateways() (gateways []*router) {
	for _, r := range s.routers {
		gateways = append(gateways, s.rootOf(r, wire.Forest))
	}
	return gateways
}

func (s *sim) hasParent(child, parent int) func() error {
	return func() error {
		for _, tree := range s.trees() {
			if s.kernelParent(s.routers[child], tree) != s.routers[parent] {
				return fmt.Errorf("router %d's parent in the %v is not %d", child, tree, parent)
			}
		}
		return nil
	}
}

func (s *sim) place(child, parent int, backups ...int) {
	place := wire.Placement{Root: s.routers[0].id, Parent: s.routers[parent].id}
	for _, backup := range backups {
		place.Backups = append(place.Backups, s.routers[backup].id)
	}
	s.send(wire.Plan{Backbone: place, Forest: place}, s.routers[child])
}

func TestANewPlanNeverBreaksAPath(t *testing.T) {
	for seed := range uint64(20) {
		s := settled(t, seed, wire.ModeRoute, 20, 1)
		var broken error
		s.afterChange = func(*router) {
			for _, r := range s.routers {
				for tree, top := range []*router{s.routers[(r.index+1)%len(s.routers)], s.routers[0]} {
					if !s.carries(wire.Tree(tree), top, r) || !s.carries(wire.Tree(tree), r, top) {
						broken = cmp.Or(broken, fmt.Errorf("seed %d: at %v the %v has no path for router %d", seed, s.now, wire.Tree(tree), r.index))
					}
				}
			}
		}
		s.follow(t, s.soundPlans())
		if broken != nil {
			t.Error(broken)
		}
	}
}

func TestSilentLossIsRepairedQuicklyUnderTraffic(t *testing.T) {
	for seed := range uint64(20) {
		s := settled(t, seed, wire.ModeRoute, 20, 2)
		s.follow(t, s.soundPlans())
		s.setBusy()
		s.run(time.Second)
		child := s.routers[2+s.random.IntN(18)]
		s.setCut(child.index, s.kernelParent(child, wire.Forest).index, true)
		if slices.ContainsFunc(s.soundPlans(), func(p wire.Plan) bool { return p.Forest.Root == 0 }) {
			continue // that was its only path
		}
		s.expect(t, 450*time.Millisecond, func() error {
			if top := s.rootOf(child, wire.Forest); !top.uplink || !s.carries(wire.Forest, top, child) || !s.carries(wire.Forest, child, top) {
				return fmt.Errorf("seed %d: router %d is still cut off", seed, child.index)
			}
			return nil
		})
	}
}

func TestAStalledAgentIsNotMistakenForAFailure(t *testing.T) {
	s := diamond()
	s.form(t)
	s.place(3, 1)
	s.expect(t, time.Second, s.hasParent(3, 1))
	s.setBusy()
	s.run(time.Second)
	relay := s.routers[1]
	stalled := relay.node
	relay.node = nil
	s.run(time.Second)
	if !s.carries(wire.Forest, s.routers[0], relay) || s.hasParent(3, 1)() != nil {
		t.Fatal("its neighbours gave it up")
	}
	relay.node, relay.wakeAt = stalled, never
	s.tell(relay, nil)
	s.run(time.Second)
	relay.node = nil
	s.expect(t, adjacency.LetGo, s.hasParent(3, 2)) // but one that stays silent is left
}

func TestRepairKeepsTheGateway(t *testing.T) {
	// Router 2 could go to gateway 5 at once, or stay with gateway 0 by the long path, in a new epoch.
	s := shaped(6, [2]int{0, 2}, [2]int{0, 1}, [2]int{1, 3}, [2]int{3, 4}, [2]int{4, 2}, [2]int{2, 5})
	s.routers[5].uplink = true
	s.form(t)
	for child, parent := range map[int]int{2: 0, 3: 1, 4: 3} {
		s.place(child, parent)
	}
	s.expect(t, 5*time.Second, s.hasParent(4, 3))
	s.expect(t, 5*time.Second, s.hasParent(2, 0))
	s.afterChange = func(*router) {
		if s.rootOf(s.routers[2], wire.Forest) == s.routers[5] {
			t.Fatal("router 2 changed gateway")
		}
	}
	s.setCut(0, 2, true)
	s.expect(t, 5*time.Second, s.hasParent(2, 4))
}

func TestBackupsAreTakenInOrder(t *testing.T) {
	for _, backups := range [][]int{{2, 3}, {3, 2}} {
		s := shaped(5, [2]int{0, 1}, [2]int{0, 2}, [2]int{0, 3}, [2]int{4, 1}, [2]int{4, 2}, [2]int{4, 3})
		s.form(t)
		s.place(4, 1, backups...)
		s.expect(t, time.Second, s.hasParent(4, 1))
		s.setCut(4, 1, true)
		s.expect(t, adjacency.LetGo, s.hasParent(4, backups[0]))
		s.setCut(4, 1, false)
		s.expect(t, 10*time.Second, s.hasParent(4, 1))
	}
}

func TestHeavyLossChangesNobodysGateway(t *testing.T) {
	for name, planned := range map[string]bool{"with a plan": true, "without": false} {
		s := settled(t, 3, wire.ModeRoute, 12, 3)
		if planned {
			s.follow(t, s.soundPlans())
		}
		before, moves, parents := s.gateways(), 0, map[*router]*router{}
		s.afterChange = func(r *router) {
			parent := s.kernelParent(r, wire.Forest)
			if was, seen := parents[r]; seen && was != parent {
				moves++
				if !slices.Equal(before, s.gateways()) {
					t.Fatalf("%s: router %d changed gateway at %v", name, r.index, s.now)
				}
			}
			parents[r] = parent
		}
		s.weather.loss = 0.2
		s.setBusy()
		s.run(5 * time.Minute)
		if moves > 3 {
			t.Errorf("%s: %d changes of parent", name, moves)
		}
	}
}

func TestADeceptiveLinkIsAvoidedAndReported(t *testing.T) {
	for _, c := range []struct {
		fault wire.Fault
		cause func(s *sim, on bool)
	}{
		{wire.FaultNoUnicast, func(s *sim, on bool) { s.paths[3][1].noUnicast = on }},
		{wire.FaultNoLargeFrame, func(s *sim, on bool) { s.paths[1][3].noLargeFrames = on }},
		{wire.FaultNoForwarding, func(s *sim, on bool) { s.routers[1].noForwarding[neighbour.IPv6] = on }},
		{wire.FaultNoForwarding, func(s *sim, on bool) { s.routers[1].noForwarding[neighbour.IPv4] = on }},
	} {
		fault, cause := c.fault, c.cause
		t.Run(string(fault), func(t *testing.T) {
			s := diamond()
			s.form(t)
			s.place(3, 1)
			s.expect(t, time.Second, s.hasParent(3, 1))
			s.setBusy()
			cause(s, true)
			s.expect(t, 10*time.Second, s.hasParent(3, 2))
			s.expect(t, 10*time.Second, func() error {
				if !slices.ContainsFunc(s.routers[3].node.Status().Links, func(l LinkStatus) bool { return l.Fault == fault }) {
					return errors.New("the fault is not reported")
				}
				return nil
			})
			cause(s, false)
			s.expect(t, time.Minute, s.hasParent(3, 1))
		})
	}
}

func TestAFaultyLinkIsBetterThanNone(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	s.paths[0][1].noLargeFrames = true
	s.form(t)
	s.run(time.Minute)
	if links := s.routers[1].node.Status().Links; len(links) != 1 || links[0].Fault != wire.FaultNoLargeFrame || s.unattached() != nil {
		t.Errorf("links %v, and %v", links, s.unattached())
	}
}

func TestCostIsTwoWayETX(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	s.paths[0][1].loss = 0.5
	s.form(t)
	var mean [2]float64
	for range 20 {
		s.run(time.Minute)
		for i, r := range s.routers {
			mean[i] += r.node.Status().Links[0].Cost / 20
		}
	}
	for i, cost := range mean {
		if cost < 1.8 || cost > 2.3 {
			t.Errorf("router %d measures %.2f where half of one direction is lost; want 2", i, cost)
		}
	}
}

func TestARouterThatMayNotRelayIsALastResort(t *testing.T) {
	for shy := 1; shy <= 2; shy++ {
		s := diamond()
		s.routers[shy].neverRelay = true
		s.form(t)
		if s.kernelParent(s.routers[3], wire.Backbone) == s.routers[shy] {
			t.Errorf("router %d is a relay, though there is another path", shy)
		}
		s.setCut(3, 3-shy, true)
		s.expect(t, 2*adjacency.LetGo, s.hasParent(3, shy))
	}
}

func TestARevokedNodeLosesItsNeighbours(t *testing.T) {
	s := diamond()
	s.form(t)
	for _, r := range s.routers {
		s.send(wire.Plan{Revoked: []wire.NodeID{s.routers[1].id}}, r)
	}
	s.expect(t, 10*time.Second, func() error {
		if links := s.routers[1].node.Status().Links; slices.ContainsFunc(links, func(l LinkStatus) bool { return l.Fault == "" }) {
			return fmt.Errorf("it still has %v", links)
		}
		return s.hasParent(3, 2)()
	})
}

func TestReplaysChangeNothing(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	var recorded []Datagram
	s.tap = func(from *router, d Datagram) {
		if from.index == 1 && d.Echo == nil {
			recorded = append(recorded, d)
		}
	}
	s.form(t)
	s.tap, s.routers[1].node = nil, nil
	victim := s.routers[0]
	for _, reboot := range []bool{false, true} {
		if reboot {
			victim.kernel = kernel{}
			s.start(victim)
		}
		s.run(10 * time.Second)
		revision := victim.node.Revision()
		for _, d := range recorded {
			s.deliver(flightOf(s.routers[1], d), victim)
			s.run(100 * time.Millisecond)
			if status := victim.node.Status(); len(status.Links) > 0 || victim.node.Revision() != revision {
				t.Fatalf("reboot %v: a replay of %+v had an effect: %+v", reboot, d.Packet, status)
			}
		}
	}
}

func TestALargeSubtreeFitsInDatagrams(t *testing.T) {
	s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
	sealer := wire.NewSealer(wire.MeshKey{})
	s.tap = func(_ *router, d Datagram) {
		if size := len(sealer.Seal(d.Packet, wire.Envelope{})); d.Packet.Size == 0 && size > wire.MaxDatagram {
			t.Fatalf("a datagram of %d bytes", size)
		}
	}
	s.weather.loss = 0.2
	const inside = 600
	leaf := s.routers[2]
	for i := range wire.NodeID(inside) {
		leaf.morePrefixes = append(leaf.morePrefixes, netip.PrefixFrom(wire.NodeAddress(simNetwork, i), 128))
	}
	leaf.morePrefixes = append(leaf.morePrefixes, netip.MustParsePrefix("192.0.2.0/24")) // outside the ranges
	s.startAll()
	s.expect(t, 20*time.Second, func() error {
		if routes := len(s.routers[0].forwarding(wire.Forest).Below); routes != inside+4 {
			return fmt.Errorf("the root has %d routes", routes)
		}
		return nil
	})
	s.run(5 * time.Second)
	if _, routed := s.routers[1].forwarding(wire.Forest).Below[netip.MustParsePrefix("192.0.2.0/24")]; routed {
		t.Error("a prefix outside the ranges was routed")
	}
}

func TestAnIdleMeshIsQuiet(t *testing.T) {
	const span = 2 * time.Minute
	s := settled(t, 1, wire.ModeRoute, 30, 3)
	s.follow(t, s.soundPlans())
	s.run(10 * time.Second)
	sealer, bytes := wire.NewSealer(wire.MeshKey{}), 0
	s.tap = func(_ *router, d Datagram) { bytes += headers + len(sealer.Seal(d.Packet, wire.Envelope{})) }
	s.run(span)
	rate := float64(bytes) / span.Seconds() / float64(len(s.routers))
	t.Logf("%.0f B/s a node", rate)
	if rate > 300 {
		t.Errorf("%.0f B/s a node", rate)
	}
}
