// This file and walk_test.go are added to the first release's simulation.
package mesh

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const frameGap = 20 * time.Millisecond

func (r *router) route(j journey) Hop {
	backbone, forest := r.forwarding(wire.Backbone), r.forwarding(wire.Forest)
	if j.to == nil {
		return forest.Parent
	}
	destination := j.to.prefix
	if j.control {
		destination = netip.PrefixFrom(wire.NodeAddress(simNetwork, j.to.id), 128)
	}
	if hop, found := forest.Below[destination]; found && j.inbound {
		return hop
	}
	if hop, found := backbone.Below[destination]; found {
		return hop
	}
	return backbone.Parent
}

func (r *router) letsOut() bool { return r.uplink }

func (s *sim) onInstall(do func(*router)) { s.afterChange = do }

// That release sees only that an interface is busy.
func (s *sim) showFrames(from, _ *router) {
	s.tell(from, func(n *Node, now Instant) { n.SetBusy(now, simInterface) })
}

func (s *sim) anyAbsent() bool {
	return slices.ContainsFunc(s.routers, func(r *router) bool {
		return r.kernel.Revision > 0 && (r.node == nil || r.node.Revision() == 0)
	})
}

func TestTheWalksFindABlackHoleWhenOnlyTheParentFailsALink(t *testing.T) {
	var longest time.Duration
	for phase := range 8 {
		s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
		s.form(t)
		s.run(time.Duration(phase) * time.Second)
		s.tell(s.routers[1], func(n *Node, now Instant) { n.SetDeparted(now, Hop{simInterface, s.routers[2].address}) })
		began := s.now
		s.run(50 * time.Millisecond)
		s.expect(t, 10*time.Second, s.unreachable)
		longest = max(longest, s.now-began)
	}
	if t.Log("the longest outage is", longest); longest < 5*time.Second {
		t.Fail()
	}
}

func TestTheWalksFindLoopsFromStaleLeases(t *testing.T) {
	const seeds = 200
	var (
		looped  []uint64
		longest time.Duration
	)
	for seed := range uint64(seeds) {
		s := newSim(seed, []wire.Mode{wire.ModeRoute, wire.ModeRoute, wire.ModeBridge}[seed%3], 3+int(seed/3%8))
		s.scatter(3 + 2*s.random.Float64())
		s.pick().uplink, s.pick().uplink, s.pick().class = true, true, wire.Class(s.random.IntN(3))
		loops := s.watchLoops()
		s.startAll()
		for range 20 {
			s.strike()
			s.run(s.upTo(time.Second))
		}
		s.relent()
		s.expect(t, longestRecovery, s.unattached)
		if longest = max(longest, loops.longest); loops.longest >= time.Second {
			looped = append(looped, seed)
		}
	}
	if t.Logf("%d of %d seeds have a loop of 1 s or more, the longest %v: %v", len(looped), seeds, longest, looped); len(looped) == 0 {
		t.Fail()
	}
}
