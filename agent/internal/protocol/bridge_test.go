package protocol

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestBridgeModeNeedsFewerRelaysThanShortestPaths(t *testing.T) {
	relays := map[wire.Mode]int{}
	for _, mode := range []wire.Mode{wire.ModeRoute, wire.ModeBridge} {
		for seed := range uint64(4) {
			s := settled(t, seed, mode, 50, 1)
			s.run(30 * time.Second)
			s.expect(t, 5*time.Second, s.unattached)
			for _, r := range s.routers {
				if r.node.Status().Role != wire.RoleLeaf {
					relays[mode]++
				}
			}
		}
	}
	t.Log(relays)
	if relays[wire.ModeBridge] > relays[wire.ModeRoute]*8/10 {
		t.Errorf("relays in each mode: %v", relays)
	}
}

func TestEvenLossLeavesAnUnplannedSegmentAlone(t *testing.T) {
	s := settled(t, 1, wire.ModeBridge, 60, 0)
	s.weather.loss = 0.2
	s.run(time.Minute) // until the costs have caught up
	moves, parents := 0, map[*router]*router{}
	s.afterChange = func(r *router) {
		parent := s.kernelParent(r, wire.Backbone)
		if was, seen := parents[r]; seen && was != parent {
			moves++
		}
		parents[r] = parent
	}
	s.run(5 * time.Minute)
	t.Log(moves, "changes of parent")
	if moves > 3 {
		t.Error("that is too many")
	}
}

func TestAnUnplannedSegmentLeavesALinkThatTurnsPoor(t *testing.T) {
	s := diamond()
	s.mode = wire.ModeBridge
	s.form(t)
	parent := s.kernelParent(s.routers[3], wire.Backbone).index
	s.paths[3][parent].loss, s.paths[parent][3].loss = 0.5, 0.5
	s.expect(t, 2*time.Minute, s.hasParent(3, 3-parent))
}

func TestSparseFloodsDoNotDelayARepair(t *testing.T) {
	s := diamond()
	s.mode = wire.ModeBridge
	s.form(t)
	leaf := s.routers[3]
	parent, hop := s.kernelParent(leaf, wire.Backbone).index, leaf.forwarding(wire.Backbone).Parent
	for range 60 {
		s.meter(leaf, hop, Frames{In: 1, FloodedIn: 1, Heard: true})
		s.run(s.upTo(900 * time.Millisecond))
	}
	s.setCut(3, parent, true)
	s.meter(leaf, hop, Frames{Out: 1})
	s.expect(t, 500*time.Millisecond, s.hasParent(3, 3-parent))
}
