package speed

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

var hop = neighbour.Hop{Interface: 2, Address: netip.MustParseAddr("fe80::1")}

// link has a queue in front of a wire.
type link struct {
	mbit, loss   float64
	delay, limit time.Duration
}

// measure runs a test in virtual time. It returns the longest queue, and the time that it took.
func (l link) measure() (result wire.SpeedResult, queue, took time.Duration) {
	var sender, receiver Tester
	began, random, done := time.Now(), rand.New(rand.NewPCG(1, 2)), make(chan wire.SpeedResult, 1)
	freeAt, each := began, time.Duration(wire.SpeedPacket*8/l.mbit*float64(time.Microsecond))
	sender.Send = func(_ neighbour.Hop, _ netip.Addr, datagram []byte) {
		wait := max(time.Until(freeAt), 0)
		if wait > l.limit {
			return
		}
		if queue, freeAt = max(queue, wait), time.Now().Add(wait+each); random.Float64() >= l.loss {
			copied := slices.Clone(datagram)
			time.AfterFunc(wait+each+l.delay, func() { receiver.Hear(hop, copied) })
		}
	}
	receiver.Send = func(_ neighbour.Hop, _ netip.Addr, datagram []byte) {
		copied := slices.Clone(datagram)
		time.AfterFunc(l.delay, func() { sender.Hear(hop, copied) })
	}
	receiver.Begin(wire.SpeedOrder{Test: 7}, hop, hop.Address, func(*wire.SpeedResult) {})
	sender.Begin(wire.SpeedOrder{Test: 7, Send: true}, hop, hop.Address, func(r *wire.SpeedResult) { done <- *r })
	result = <-done
	return result, queue, time.Since(began)
}

func TestALinkIsFilledWithinTheLimitsAndWithLittleQueue(t *testing.T) {
	const ms = time.Millisecond
	for _, l := range []link{
		{0.1, 0, ms, time.Hour}, {1, 0, ms, time.Hour}, {6, 0, ms, time.Hour}, {50, 0, ms, time.Hour}, {900, 0, ms / 20, time.Hour},
		{10, 0, 10 * ms, time.Hour}, {20, 0, ms, 3 * ms}, {10, 0.05, ms / 2, time.Hour}, {10, 1, ms, time.Hour}, {100, 0, 20 * ms, time.Hour},
	} {
		t.Run(fmt.Sprint(l), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, queue, took := l.measure()
				mbit, want := float64(r.Timed)*wire.SpeedPacket*8/float64(max(r.Span.Microseconds(), 1)), l.mbit*(1-l.loss)
				tooFar := l.delay == 20*ms
				if r.Unfilled != tooFar || mbit > want*1.05 || !tooFar && math.Abs(mbit-want) > want/20 {
					t.Errorf("%.3f Mbit/s, from %+v", mbit, r)
				}
				twoPackets := time.Duration(2 * wire.SpeedPacket * 8 / l.mbit * float64(time.Microsecond))
				if queue > 3*mostQueue+twoPackets || r.Sent*wire.SpeedPacket > wire.SpeedBytes || took > 3*wire.SpeedTime/2 {
					t.Errorf("%d packets took %v, and queued for %v", r.Sent, took, queue)
				}
			})
		})
	}
}

func TestOnlyTheOrderedTestIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		receipts := 0
		tester := Tester{Send: func(neighbour.Hop, netip.Addr, []byte) { receipts++ }}
		try := func(what string, from neighbour.Hop, test wire.SpeedTest, size, want int) {
			datagram := make([]byte, size)
			wire.SpeedDatagram{Test: test, Number: 1, Arrived: 1}.Put(datagram)
			receipts = 0
			if tester.Hear(from, datagram); receipts != want {
				t.Errorf("%s: %d receipts", what, receipts)
			}
		}
		var answer wire.SpeedResult
		keep := func(r *wire.SpeedResult) { answer = *r }
		try("with no order", hop, 7, wire.SpeedLoadSize, 0)
		if tester.Begin(wire.SpeedOrder{Test: 7, Send: true}, neighbour.Hop{}, hop.Address, keep); !answer.NoLink {
			t.Errorf("an order for no link gives %+v", answer)
		}
		tester.Begin(wire.SpeedOrder{Test: 7}, hop, hop.Address, keep)
		try("of another test", hop, 8, wire.SpeedLoadSize, 0)
		try("on another link", neighbour.Hop{Interface: 3, Address: hop.Address}, 7, wire.SpeedLoadSize, 0)
		try("a receipt", hop, 7, wire.SpeedReceiptSize, 0)
		try("as ordered", hop, 7, wire.SpeedLoadSize, 1)
		time.Sleep(readyTime + 1)
		try("too late", hop, 7, wire.SpeedLoadSize, 0)
		if tester.Hear(hop, nil) || tester.Hear(hop, wire.Encode(nil, &wire.Packet{Size: wire.SpeedLoadSize + 16})) {
			t.Error("another datagram was taken for a test's")
		}
	})
}
