package airtime

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/copse-mesh/copse/driver/radio"
)

func TestEachFigureServesWhenBetterOnesAreMissing(t *testing.T) {
	for name, c := range map[string]struct {
		station radio.Station
		want    float64
	}{
		"throughput":           {radio.Station{Throughput: 40, BitRate: 300, Signal: -50, Packets: 500, Retries: 500}, 40},
		"stale throughput":     {radio.Station{Throughput: 48, BitRate: 1, Packets: 500}, 1},
		"bit rate":             {radio.Station{BitRate: 54, Signal: -50, Packets: 500}, 27},
		"bit rate and retries": {radio.Station{BitRate: 54, Packets: 500, Retries: 500}, 13.5},
		"and failures":         {radio.Station{BitRate: 54, Packets: 500, Retries: 500, Failures: 250}, 6.75},
		"retries as failures":  {radio.Station{BitRate: 54, Packets: 500, Retries: 500, Failures: 500}, 13.5},
		"read a moment apart":  {radio.Station{BitRate: 54, Packets: 500, Retries: 500, Failures: 498}, 13.5},
		"with frames lost too": {radio.Station{BitRate: 54, Packets: 500, Retries: 500, Failures: 750}, 6.75},
		"retries of no frames": {radio.Station{BitRate: 54, Retries: 500}, 27},
		"too few to judge":     {radio.Station{BitRate: 54, Packets: 2, Retries: 8}, 27},
		"all frames fail":      {radio.Station{BitRate: 54, Packets: 500, Failures: 500}, leastCapacity},
		"signal":               {radio.Station{Signal: -75}, 8},
		"strong but unused":    {radio.Station{BitRate: 2, Signal: -40, Packets: 5}, 8},
		"strong but slow":      {radio.Station{BitRate: 2, Signal: -40, Packets: 500}, 1},
		"nothing":              {radio.Station{}, 0},
	} {
		if got := new(Estimator).Update(c.station); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s: %v Mbit/s, want %v", name, got, c.want)
		}
	}
}

func TestOneOddReadingCountsLittleAndALastingChangeInFull(t *testing.T) {
	var e Estimator
	e.Update(radio.Station{Throughput: 64})
	if got := e.Update(radio.Station{}); got != 64 {
		t.Errorf("an empty reading changed 64 Mbit/s to %v", got)
	}
	got := e.Update(radio.Station{Throughput: 4})
	if got < 30 {
		t.Errorf("one slow reading gives %v Mbit/s", got)
	}
	for range 15 {
		got = e.Update(radio.Station{Throughput: 4})
	}
	if got > 4.2 {
		t.Errorf("sixteen slow readings give %v Mbit/s", got)
	}
}

func TestAnyReadingsGiveAFiniteCapacity(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var e Estimator
		for range 8 {
			count := rapid.Uint64()
			got := e.Update(radio.Station{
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
