// Package speed loads a link for a moment, on the controller's order, to see what it carries.
// It runs beside the core, which takes no step for a test's packets, and sees them only as users'.
package speed

import (
	"net/netip"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// readyTime is how long a receiver waits for the sender's order to arrive, and the test to end.
const readyTime = 15 * time.Second

// Tester takes part in one test at a time. It is safe for concurrent use.
type Tester struct {
	// Send must neither wait nor keep the datagram.
	Send func(to neighbour.Hop, source netip.Addr, datagram []byte)

	mu   sync.Mutex
	test *test
}

type test struct {
	id     wire.SpeedTest
	hop    neighbour.Hop
	source netip.Addr
	began  time.Time
	buffer []byte
	// arrived counts the load at a receiver. The rest is a sender's.
	arrived uint32
	run     *run
	timer   *time.Timer
	answer  func(*wire.SpeedResult)
}

// Begin drops any earlier test. The hop is that of the ordered link, and zero unless it is up. Answer must not wait.
func (t *Tester) Begin(order wire.SpeedOrder, hop neighbour.Hop, source netip.Addr, answer func(*wire.SpeedResult)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.test = nil; !hop.Address.IsValid() {
		answer(&wire.SpeedResult{Test: order.Test, NoLink: true})
		return
	}
	begun := &test{id: order.Test, hop: hop, source: source, began: time.Now(), buffer: make([]byte, wire.SpeedLoadSize), answer: answer}
	if t.test = begun; !order.Send {
		answer(&wire.SpeedResult{Test: order.Test})
		return
	}
	begun.run, begun.timer = newRun(order.Test), time.AfterFunc(0, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.test == begun {
			t.load()
		}
	})
}

// Hear reports whether a datagram is of the kind that tests send. It answers only that of the test in hand, from its link.
func (t *Tester) Hear(from neighbour.Hop, datagram []byte) bool {
	d, ok := wire.ParseSpeedDatagram(datagram)
	if !ok {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch now, isLoad := t.test, len(datagram) == wire.SpeedLoadSize; {
	case now == nil || now.id != d.Test || now.hop != from || isLoad != (now.run == nil):
	case !isLoad:
		now.run.hear(time.Since(now.began), d)
		t.load()
	case time.Since(now.began) > readyTime || now.arrived == mostPackets:
		t.test = nil
	default:
		if now.arrived++; d.Arrived != 0 {
			d.Arrived = now.arrived
			d.Put(now.buffer)
			t.Send(from, now.source, now.buffer[:wire.SpeedReceiptSize])
		}
	}
	return true
}

// load sends what the window allows, or ends the test.
func (t *Tester) load() {
	s := t.test
	now := time.Since(s.began)
	for d, ok := s.run.next(now); ok; d, ok = s.run.next(now) {
		d.Put(s.buffer)
		t.Send(s.hop, s.source, s.buffer)
	}
	if s.run.over(now) {
		t.test = nil
		s.answer(&s.run.result)
	} else {
		s.timer.Reset(s.run.deadline() - now)
	}
}
