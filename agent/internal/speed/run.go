package speed

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	mostPackets = wire.SpeedBytes / wire.SpeedPacket
	// The window is the packets in flight. The largest leaves half of a socket's buffers to the agent's own datagrams.
	leastWindow, mostWindow = 2, 44
	// mostQueue is the wait that the load may add to others' packets. It is far less than makes a probe overdue.
	mostQueue = 10 * time.Millisecond
	// leastPatience is how long a receipt is waited for, before all in flight count as lost.
	leastPatience = 200 * time.Millisecond
	// A window asks for two receipts, and a wide one for one in this many packets, as each takes air too.
	receiptGap = 4
)

// run is the sender's side of a test. Like LEDBAT (RFC 6817), it keeps the link's queue from emptying, and from
// growing: a flood would delay and drop the probes by which the link is judged. Times count from its start.
type run struct {
	result wire.SpeedResult
	window float64
	// settled means that the link has once been full, after which the window grows slowly.
	settled bool
	// landed numbers the last packet that is no longer in flight, as of heardAt.
	landed            uint32
	heardAt           time.Duration
	quickest, longest time.Duration
	// The timing began at markAt, when so many had arrived. What a shaper's burst lets through comes before.
	markAt time.Duration
	marked uint32
}

func newRun(test wire.SpeedTest) *run {
	return &run{result: wire.SpeedResult{Test: test}, window: leastWindow}
}

// next returns a packet if one may be sent.
func (r *run) next(now time.Duration) (load wire.SpeedDatagram, ok bool) {
	sent := &r.result.Sent
	if now >= r.deadline() && r.landed < *sent {
		r.landed, r.heardAt, r.window, r.settled = *sent, now, leastWindow, true
	}
	if r.spent(now) || float64(*sent-r.landed+1) > r.window {
		return load, false
	}
	*sent++
	load = wire.SpeedDatagram{Test: r.result.Test, Number: *sent, Sent: now}
	if *sent%min(uint32(r.window)/2, receiptGap) == 0 || *sent == mostPackets {
		load.Arrived = 1
	}
	return load, true
}

func (r *run) spent(now time.Duration) bool {
	return now >= wire.SpeedTime || r.result.Sent == mostPackets
}

// deadline is when next must be called, if no receipt comes.
func (r *run) deadline() time.Duration {
	return r.heardAt + min(max(leastPatience, 2*r.longest), wire.SpeedTime)
}

func (r *run) over(now time.Duration) bool { return r.spent(now) && r.landed == r.result.Sent }

func (r *run) hear(now time.Duration, receipt wire.SpeedDatagram) {
	res, trip := &r.result, now-receipt.Sent
	if receipt.Number <= res.Known || receipt.Number > res.Sent || receipt.Arrived <= res.Arrived || receipt.Arrived > res.Sent || trip < 0 {
		return
	}
	if res.Known == 0 || trip < r.quickest {
		r.quickest = trip
	}
	passed, lost := float64(receipt.Number-res.Known), receipt.Number-res.Known > receipt.Arrived-res.Arrived
	switch {
	case lost:
		r.window, r.settled = r.window*7/8, true
	case trip > r.quickest+mostQueue:
		// Over one round trip, that takes the excess out of the queue.
		r.window, r.settled = r.window-passed*float64(trip-r.quickest-mostQueue)/float64(trip), true
	case r.settled:
		r.window += passed / r.window
	default:
		r.window += passed
	}
	r.window = min(max(r.window, leastWindow), mostWindow)
	r.landed, r.heardAt, r.longest = max(r.landed, receipt.Number), now, max(r.longest, trip)
	res.Known, res.Arrived = receipt.Number, receipt.Arrived
	if receipt.Sent < wire.SpeedTime/4 && receipt.Number < mostPackets/4 || r.marked == 0 {
		r.markAt, r.marked = now, receipt.Arrived
		res.Timed, res.Span = receipt.Arrived, now // all there is, on a link so slow that no more is heard
	} else {
		res.Timed, res.Span = receipt.Arrived-r.marked, now-r.markAt
	}
	// Had a full window to queue, its packets would have taken longer than the quickest.
	res.Unfilled = r.window == mostWindow && r.longest < r.quickest*3/2
}
