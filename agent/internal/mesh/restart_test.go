package mesh

import (
	"testing"
	"time"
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
	s.run(300 * time.Millisecond)
	if len(late) == 0 {
		t.Fatal("the first run answered no probe")
	}

	// The parent hears the second run, and then gets an answer from the first.
	s.tap = nil
	s.start(child)
	s.run(500 * time.Millisecond)
	s.deliver(child, parent, late[len(late)-1])
	s.paths[1][0].noUnicast = false
	s.run(2 * letGo)
	s.expect(t, 10*time.Second, s.unattached)
}
