package protocol

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestALateAnswerFromAnEarlierRunStrandsNobody(t *testing.T) {
	s := shaped(2, [2]int{0, 1})
	parent, child := s.routers[0], s.routers[1]
	var late []Datagram
	s.tap = func(from *router, d Datagram) {
		if from == child && d.Packet.Answer != nil && d.Echo == nil {
			late = append(late, d)
		}
	}
	s.paths[1][0].noUnicast = true
	s.startAll()
	s.run(1200 * time.Millisecond)
	if len(late) == 0 {
		t.Fatal("the first run answered no probe")
	}

	// The parent hears the second run, and then gets an answer from the first.
	s.tap = nil
	s.start(child)
	s.run(500 * time.Millisecond)
	s.deliver(flightOf(child, late[len(late)-1]), parent)
	s.paths[1][0].noUnicast = false
	s.run(2 * adjacency.LetGo)
	s.expect(t, 10*time.Second, s.unattached)
}

func TestARestartDoesNotKeepTrafficWaitingForAVanishedNeighbour(t *testing.T) {
	for _, goneFor := range []time.Duration{0, 2 * time.Second, 20 * time.Second} {
		// Router 1 is the only way to router 2, and has a spare link to router 3.
		s := shaped(4, [2]int{0, 1}, [2]int{1, 2}, [2]int{0, 3}, [2]int{1, 3})
		s.form(t)
		gateway, relay, leaf := s.routers[0], s.routers[1], s.routers[2]
		s.routers[3].node, s.routers[3].kernel = nil, kernel{}
		s.run(goneFor)

		first := relay.node
		s.tell(relay, (*Node).Stop)
		s.restartWhenStopped(relay)
		var outage time.Duration
		for range 1000 {
			const tick = 10 * time.Millisecond
			if s.run(tick); !s.carries(wire.Forest, leaf, gateway) || !s.carries(wire.Forest, gateway, leaf) {
				outage += tick
			}
		}
		if relay.node == first || outage > 2*revision.MostLag {
			t.Errorf("neighbour gone for %v: restarted %v, with an outage of %v", goneFor, relay.node != first, outage)
		}
	}
}
