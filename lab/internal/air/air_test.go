package air

import (
	"math"
	"testing"
	"time"
)

// line returns radios that each hear only the next.
func line(radios int, delivery float64) *Channel {
	c := New(radios, 1)
	for i := 1; i < radios; i++ {
		c.SetLink(i-1, i, delivery)
	}
	return c
}

// saturate keeps each pair's queue full, and returns the frames a second that each sender got across.
func saturate(c *Channel, pairs ...[2]int) map[int]float64 {
	const span = 20 * time.Second
	got := map[int]float64{}
	c.Deliver = func(_ int, f *Frame) { got[f.From] += 1 / span.Seconds() }
	for now := time.Duration(0); now < span; now += 500 * time.Microsecond {
		for _, p := range pairs {
			c.Send(&Frame{From: p[0], To: p[1], Size: 1500})
		}
		c.Advance(now)
	}
	return got
}

func TestLinksShareTheAirOnlyWhereTheyAreHeard(t *testing.T) {
	alone := saturate(line(6, 1), [2]int{0, 1})[0]
	fading := line(6, 1)
	fading.SetFades(150*time.Millisecond, 50*time.Millisecond)
	for name, c := range map[string]struct{ got, share float64 }{
		"beside a neighbour":      {saturate(line(6, 1), [2]int{0, 1}, [2]int{2, 3})[0], 0.5},
		"far from another":        {saturate(line(6, 1), [2]int{0, 1}, [2]int{4, 5})[0], 1},
		"with half lost":          {saturate(line(6, 0.5), [2]int{0, 1})[0], 0.5},
		"faded a quarter of time": {saturate(fading, [2]int{0, 1})[0], 0.75},
	} {
		if share := c.got / alone; math.Abs(share-c.share) > 0.06 {
			t.Errorf("%s, a link carries %.2f of what it does alone; want %v", name, share, c.share)
		}
	}
}

func TestOnlyUnicastIsRetriedAndControlGoesFirst(t *testing.T) {
	c, arrived := line(2, 0.5), map[int]int{}
	c.Deliver = func(_ int, f *Frame) { arrived[f.To]++ }
	for i := range 1000 {
		c.Send(&Frame{To: 1})
		c.Send(&Frame{To: Everyone})
		c.Advance(time.Duration(i+1) * time.Second)
	}
	if arrived[1] < 980 || arrived[Everyone] < 450 || arrived[Everyone] > 550 {
		t.Errorf("of 1,000 each, these arrived: %v", arrived)
	}

	var order []bool
	c = line(2, 1)
	c.Deliver = func(_ int, f *Frame) { order = append(order, f.Control) }
	for i := range 200 {
		c.Send(&Frame{To: 1, Control: i == 199})
	}
	c.Advance(time.Second)
	if len(order) != bucketLimit+2 || !order[1] || c.Airtime(1).Control == 0 {
		t.Errorf("%d frames arrived, in the order %v", len(order), order)
	}
}
