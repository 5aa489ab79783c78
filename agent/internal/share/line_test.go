package share

import (
	"cmp"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/wire"
)

// modem is a line with 400 ms of queue each way, under users who want more than it has.
type modem struct {
	line
	stated Line
	// capacity and wanted are in Mbit/s. foreign is a delay that no cut mends.
	capacity, wanted wire.Traffic
	foreign          time.Duration
	down, up         time.Duration
	now              time.Duration
}

// run returns the mean rates, and the mean queue.
func (m *modem) run(seconds int) (mean wire.Traffic, queue time.Duration) {
	pass := func(queue *time.Duration, wanted, held, capacity float64) float64 {
		offered := min(wanted, cmp.Or(held, wanted))
		*queue = min(max(*queue+time.Duration((offered/capacity-1)*float64(time.Second)), 0), 400*time.Millisecond)
		return min(offered, capacity)
	}
	for range seconds {
		held := m.rates()
		carried := wire.Traffic{In: pass(&m.down, m.wanted.In, held.In, m.capacity.In), Out: pass(&m.up, m.wanted.Out, held.Out, m.capacity.Out)}
		m.now += time.Second
		m.follow(m.stated, traffic.Second{At: m.now, Uplink: carried, Timed: true, Queue: m.down + m.up + m.foreign, Tolerated: 15 * time.Millisecond})
		mean.In, mean.Out, queue = mean.In+carried.In/float64(seconds), mean.Out+carried.Out/float64(seconds), queue+(m.down+m.up)/time.Duration(seconds)
	}
	return mean, queue
}

func TestALineIsKeptFullWithAShortQueue(t *testing.T) {
	adsl := wire.Traffic{In: 16, Out: 1}
	for name, c := range map[string]struct {
		stated float64
		wanted wire.Traffic
	}{
		"as stated":                {16, wire.Traffic{In: 100, Out: 0.4}},
		"not stated":               {0, wire.Traffic{In: 100, Out: 0.4}},
		"slower than stated":       {50, wire.Traffic{In: 100, Out: 0.4}},
		"slower up than down":      {16, wire.Traffic{In: 0.03, Out: 100}},
		"an upload beside a video": {16, wire.Traffic{In: 4, Out: 100}},
		"full both ways":           {0, wire.Traffic{In: 100, Out: 100}},
	} {
		m := &modem{stated: Line{Index: 1, Capacity: c.stated}, capacity: adsl, wanted: c.wanted}
		m.run(15)
		mean, queue := m.run(300)
		if mean.In < 0.87*min(c.wanted.In, adsl.In) || mean.Out < 0.87*min(c.wanted.Out, adsl.Out) || queue > 30*time.Millisecond {
			t.Errorf("%s: the line carries %.2f with a queue of %v", name, mean, queue)
		}
	}
}

func TestALineThatChangesIsFollowed(t *testing.T) {
	m := &modem{stated: Line{Index: 1}, capacity: wire.Traffic{Out: 5}, wanted: wire.Traffic{In: 100}}
	for _, capacity := range []float64{20, 12, 40, 5} {
		m.capacity.In = capacity
		m.run(45)
		if mean, queue := m.run(60); mean.In < 0.87*capacity || queue > 30*time.Millisecond {
			t.Errorf("a line of %v carries %.1f with a queue of %v", capacity, mean.In, queue)
		}
	}
}

func TestADelayThatNoCutMendsIsExcused(t *testing.T) {
	m := &modem{stated: Line{Index: 1}, capacity: wire.Traffic{In: 100, Out: 10}, wanted: wire.Traffic{In: 5}, foreign: 60 * time.Millisecond}
	m.run(12)
	if mean, _ := m.run(300); mean.In < 4.99 {
		t.Errorf("a video of 5 Mbit/s gets %.2f", mean.In)
	}
}

func TestAnOwnersQdiscKeepsItsDirection(t *testing.T) {
	m := &modem{stated: Line{Index: 1, Capacity: 10, OwnerShapesUp: true}, capacity: wire.Traffic{In: 10, Out: 1}, wanted: wire.Traffic{In: 100, Out: 0.9}}
	for range 60 {
		if m.run(1); m.rates().Out != 0 || m.rates().In < 9 {
			t.Fatalf("after %v the line is held to %v", m.now, m.rates())
		}
	}
}
