package protocol

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/internal/wire"
)

// These tests are of parallel links, and of settings that change while routers run.

func (s *sim) takesLink(r *router, index InterfaceIndex) func() error {
	return func() error {
		if hop := r.forwarding(wire.Forest).Parent; hop.Interface != index {
			return fmt.Errorf("router %d's parent is %v", r.index, hop)
		}
		return s.unreachable()
	}
}

func TestAPlanChoosesAmongParallelLinks(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	parent, child := s.routers[0], s.routers[1]
	s.lay(parent, child)
	s.form(t)
	for _, index := range []InterfaceIndex{simCable, simInterface, simCable} {
		id := linkID(child, parent, index)
		s.send(wire.Plan{Forest: wire.Placement{Root: parent.id, Parent: parent.id, Link: id}}, child)
		s.expect(t, time.Second, s.takesLink(child, index))
		if got := child.node.Status().Positions[wire.Forest].Link; got != id {
			t.Errorf("the child reports link %v; want %v", got, id)
		}
		if !slices.ContainsFunc(parent.node.Status().Links, func(l LinkStatus) bool { return l.ID == id && l.Hop.Interface == index }) {
			t.Errorf("the parent knows no link %v", id)
		}
	}
	s.setCutOn(simCable, parent, child, true)
	s.expect(t, adjacency.LetGo, s.takesLink(child, simInterface))
	s.setCutOn(simCable, parent, child, false)
	s.expect(t, 10*time.Second, s.takesLink(child, simCable))
}

func TestAPrefixMovesWithNoLoopAndDisturbsNoOther(t *testing.T) {
	for seed := range uint64(10) {
		s := settled(t, seed, wire.ModeRoute, 10, 2)
		loops := s.watchLoops()
		for range 5 {
			s.follow(t, s.soundPlans()) // with shortcuts to the prefixes as they are
			s.run(2 * routes.RootHold)
			s.movePrefix(0, s.pick())
			lost := s.outage(time.Second, func() error {
				for _, r := range s.routers {
					if !s.arrives(r, journey{}) || !s.arrives(s.rootOf(r, wire.Forest), journey{to: r, inbound: true}) {
						return errors.New("another prefix's packet is lost")
					}
				}
				return nil
			})
			if s.expect(t, 3*time.Second, s.unreachable); lost > 0 || loops.longest > 2*frameGap {
				t.Fatalf("seed %d: other prefixes were cut off for %v; %v", seed, lost, loops.worst)
			}
		}
	}
}
