package neighbour

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// after takes a reading in calm weather, and returns the estimate.
func (c *capacity) after(f Figures) float64 {
	c.update(f, math.Inf(1), true)
	return c.mbit
}

func TestARateThatCollisionsBroughtDownIsNotBelieved(t *testing.T) {
	var c capacity
	f := Figures{BitRate: 54, Signal: -60, Packets: 500}
	c.after(f)
	read := func(settled bool, packets, retries uint64) float64 {
		for range 20 {
			f.Packets, f.Retries = f.Packets+packets, f.Retries+retries
			c.update(f, math.Inf(1), settled)
		}
		return math.Round(c.mbit)
	}
	f.BitRate = 9
	if loaded, idle := read(false, 200, 600), read(true, 1, 0); loaded != 27 || idle != 27 {
		t.Errorf("27 Mbit/s became %v under load, and %v while idle afterwards", loaded, idle)
	}
	f.Signal = -80
	if got := read(false, 200, 600); got > 20 {
		t.Errorf("with 20 dB less signal under load, it is still %v", got)
	}
	f.BitRate = 24
	if got := read(true, 200, 0); got != 12 {
		t.Errorf("calm traffic at 24 Mbit/s gives %v", got)
	}
}

func TestOnlyUsersTrafficTrainsARateSoon(t *testing.T) {
	var c capacity
	f := Figures{BitRate: 3, Signal: -70}
	for f.Packets = 10; f.Packets < 300; f.Packets += 10 {
		c.update(f, math.Inf(1), true)
	}
	if c.measured || c.mbit != fromSignal(f.Signal) {
		t.Errorf("the agent's own few frames gave %v Mbit/s", c.mbit)
	}
	c.inUse = true
	if c.update(f, math.Inf(1), true); !c.measured || c.mbit >= fromSignal(f.Signal) {
		t.Errorf("with users' frames it is still %v Mbit/s", c.mbit)
	}
}

func TestEachFigureServesWhenBetterOnesAreMissing(t *testing.T) {
	for name, c := range map[string]struct {
		station Figures
		want    float64
	}{
		"throughput":            {Figures{Throughput: 40, BitRate: 300, Signal: -50, Packets: 500, Retries: 500}, 40},
		"stale throughput":      {Figures{Throughput: 48, BitRate: 1, Packets: 500}, 1},
		"bit rate":              {Figures{BitRate: 54, Signal: -50, Packets: 500}, 27},
		"bit rate and retries":  {Figures{BitRate: 54, Packets: 500, Retries: 500}, 13.5},
		"and failures":          {Figures{BitRate: 54, Packets: 500, Retries: 500, Failures: 250}, 6.75},
		"retries as failures":   {Figures{BitRate: 54, Packets: 500, Retries: 500, Failures: 500}, 13.5},
		"read a moment apart":   {Figures{BitRate: 54, Packets: 500, Retries: 500, Failures: 498}, 13.5},
		"with frames lost too":  {Figures{BitRate: 54, Packets: 500, Retries: 500, Failures: 750}, 6.75},
		"retries of no frames":  {Figures{BitRate: 54, Retries: 500}, 27},
		"too few to judge":      {Figures{BitRate: 54, Packets: 2, Retries: 8}, 27},
		"all frames fail":       {Figures{BitRate: 54, Packets: 500, Failures: 500}, leastCapacity},
		"signal":                {Figures{Signal: -79}, 240.0 / 19},
		"strong but unused":     {Figures{BitRate: 2, Signal: -40, Packets: 5}, fromSignal(strongSignal)},
		"a rate with no counts": {Figures{BitRate: 2, Signal: -40}, 1},
		"a placeholder rate":    {Figures{BitRate: 6, Signal: -45, Packets: 5000}, fromSignal(strongSignal)},
		"a true 6 Mbit/s":       {Figures{BitRate: 6, Signal: -86, Packets: 5000}, 3},
		"a placeholder signal":  {Figures{BitRate: 54, Signal: -95, Packets: 5}, 27},
		"two placeholders":      {Figures{BitRate: 6, Signal: -95, Packets: 5000}, 0},
		"strong but slow":       {Figures{BitRate: 2, Signal: -40, Packets: 500}, 1},
		"nothing":               {Figures{}, 0},
	} {
		if got := new(capacity).after(c.station); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s: %v Mbit/s, want %v", name, got, c.want)
		}
	}
}

func TestOneOddReadingCountsLittleAndALastingChangeInFull(t *testing.T) {
	var e capacity
	e.after(Figures{Throughput: 64})
	if got := e.after(Figures{}); got != 64 {
		t.Errorf("an empty reading changed 64 Mbit/s to %v", got)
	}
	got := e.after(Figures{Throughput: 4})
	if got < 30 {
		t.Errorf("one slow reading gives %v Mbit/s", got)
	}
	for range 15 {
		got = e.after(Figures{Throughput: 4})
	}
	if got > 4.2 {
		t.Errorf("sixteen slow readings give %v Mbit/s", got)
	}
}

func TestAnyReadingsGiveAFiniteCapacity(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var e capacity
		for range 8 {
			count := rapid.Uint64()
			got := e.after(Figures{
				Signal:  int(rapid.Int8().Draw(t, "signal")),
				BitRate: float64(rapid.Uint32().Draw(t, "rate")) / 10, Throughput: float64(rapid.Uint32().Draw(t, "throughput")) / 1000,
				Packets: count.Draw(t, "packets"), Retries: count.Draw(t, "retries"), Failures: count.Draw(t, "failures"),
			})
			if !(got >= 0 && got < 1e9) {
				t.Fatalf("capacity %v", got)
			}
		}
	})
}

func TestARateIsNotTrainedByTheReportsOfAMeshThatStarts(t *testing.T) {
	busy := Figures{BitRate: 6.5, Signal: -60, Packets: 400}
	for name, c := range map[string]struct {
		first Figures
		want  float64
	}{"a radio that has just come up": {Figures{}, fromSignal(busy.Signal)}, "one that ran before the agent did": {busy, 3.25}} {
		l := linkAfter(0, 0, nil)
		l.clock.Now = time.Second
		for _, f := range []Figures{c.first, busy} {
			l.Medium.SetFigures(map[netip.Addr]Figures{l.Hop.Address: f})
		}
		if math.Abs(l.Capacity()-c.want) > 0.01 {
			t.Errorf("%s: %v Mbit/s, want %v", name, l.Capacity(), c.want)
		}
	}
}
