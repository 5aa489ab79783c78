package air

import (
	"testing"
	"time"
)

var strong = Path{Signal: -60}

// joined returns six radios, of which these pairs hear each other.
func joined(p Path, pairs ...[2]int) *Channel {
	c := New(6, 1)
	for _, pair := range pairs {
		c.SetPath(pair[0], pair[1], p)
	}
	return c
}

// saturate keeps each pair's queue full, and returns the frames a second that got across in all.
func saturate(c *Channel, pairs ...[2]int) (got float64) {
	const span = 10 * time.Second
	c.Deliver = func(int, *Frame) { got += 1 / span.Seconds() }
	for now := time.Duration(0); now < span; now += 250 * time.Microsecond {
		for _, p := range pairs {
			c.Send(&Frame{From: p[0], To: p[1], Size: 1500})
		}
		c.Advance(now)
	}
	return got
}

func TestWhatTheChannelCarries(t *testing.T) {
	ab, cb, ac, de := [2]int{0, 1}, [2]int{2, 1}, [2]int{0, 2}, [2]int{3, 4}
	alone := saturate(joined(strong, ab), ab)
	if mbit := alone * 1500 * 8 / 1e6; mbit < 20 || mbit > 25 {
		t.Errorf("a strong link carries %.1f Mbit/s", mbit)
	}
	fading, jammed := joined(strong, ab), joined(strong, ab)
	fading.SetFades(150*time.Millisecond, 50*time.Millisecond)
	jammed.SetJamming(1, -55)
	for name, c := range map[string]struct{ got, least, most float64 }{
		"two senders that take turns":      {saturate(joined(strong, ab, cb, ac), ab, cb), 0.85, 1.1},
		"two senders that are hidden":      {saturate(joined(strong, ab, cb), ab, cb), 0.02, 0.6},
		"two links far apart":              {saturate(joined(strong, ab, de), ab, de), 1.95, 2.05},
		"a weak link, at its slower rates": {saturate(joined(Path{Signal: -84}, ab), ab), 0.2, 0.5},
		"a faint link":                     {saturate(joined(Path{Signal: -91}, ab), ab), 0.005, 0.06},
		"a link that fades":                {saturate(fading, ab), 0.55, 0.8},
		"a link that is jammed":            {saturate(jammed, ab), 0, 0},
	} {
		if share := c.got / alone; share < c.least || share > c.most {
			t.Errorf("%s: %.3f of what one strong link carries; want %v to %v", name, share, c.least, c.most)
		}
	}
}

func TestOnlyUnicastIsRetriedAndControlGoesFirst(t *testing.T) {
	c, arrived := joined(Path{Signal: -60, Loss: 0.5}, [2]int{0, 1}), map[int]int{}
	c.Deliver = func(_ int, f *Frame) { arrived[f.To]++ }
	for i := range 1000 {
		c.Send(&Frame{To: 1})
		c.Send(&Frame{To: Everyone})
		c.Advance(time.Duration(i+1) * time.Second)
	}
	if arrived[1] < 980 || arrived[1] > 1000 || arrived[Everyone] < 450 || arrived[Everyone] > 550 {
		t.Errorf("of 1,000 each, these arrived: %v", arrived)
	}
	if s := c.Stations(0); len(s) != 0 || len(c.Stations(1)) != 1 || c.Stations(1)[0].Signal > -58 || c.Stations(1)[0].Signal < -62 {
		t.Errorf("the sender knows %v, and the receiver %v", s, c.Stations(1))
	}

	var order []bool
	c = joined(strong, [2]int{0, 1})
	c.Deliver = func(_ int, f *Frame) { order = append(order, f.Control) }
	for i := range 200 {
		c.Send(&Frame{To: 1, Control: i == 199})
	}
	c.Advance(time.Second)
	if len(order) != bucketLimit+2 || !order[1] || c.Heard(1).Control == 0 || c.Sent(1) != (Airtime{}) {
		t.Errorf("%d frames arrived, in the order %v", len(order), order)
	}
}
