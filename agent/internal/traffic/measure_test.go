package traffic

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestAnUplinksCapacityIsWhatItCarriesWithAQueue(t *testing.T) {
	const atRest, queued = 20 * time.Millisecond, 90 * time.Millisecond
	var u uplinkGauge
	var now time.Duration
	for _, step := range []struct {
		what      string
		seconds   int
		mbit      float64
		roundTrip time.Duration
		full      bool
		estimate  float64
	}{
		{"busy with no queue", 10, 5, atRest, false, 0},
		{"a brief queue", fullAfter - 1, 8, queued, false, 0},
		{"a queue that others made", 10, 0.1, queued, false, 0},
		{"full", fullAfter, 8, queued, true, 8},
		{"checks lost in the queue", 10, 8, 0, true, 8},
		{"idle", fullAfter, 0, atRest, false, 8},
		{"faster than it was", 10, 12, atRest, false, 12},
		{"slower than it was", 10, 2, queued, true, 2},
		{"long idle", int(estimateLife.Seconds()) + 1, 0, atRest, false, 0},
	} {
		for range step.seconds {
			if now += time.Second; step.roundTrip > 0 {
				u.hear(now, step.roundTrip)
			}
			u.add(now, volume{in: step.mbit})
		}
		if u.full != step.full || u.estimate != step.estimate {
			t.Errorf("%s: full %v at %v Mbit/s, want %v at %v", step.what, u.full, u.estimate, step.full, step.estimate)
		}
	}
}

// reportsOf counts the reports that ten minutes of a load bring about, and gives the last.
func reportsOf(load func(second int) float64) (count int, sent *wire.Report) {
	var (
		pacer  Pacer
		rates  window
		sentAt time.Duration
	)
	sent = &wire.Report{}
	for second := range 600 {
		rates.push(volume{in: load(second)})
		now, next := time.Duration(second)*time.Second, &wire.Report{Clients: rates.mean()}
		if pacer.Due(now, sentAt, sent, next) {
			count, sent, sentAt = count+1, next, now
		}
	}
	return count, sent
}

func TestALinksTrafficAloneIsReportedOnceAMinute(t *testing.T) {
	var pacer Pacer
	sent, next := &wire.Report{Links: []wire.Link{{}}}, &wire.Report{Links: []wire.Link{{Traffic: wire.Traffic{In: 5}}}}
	if soon, later := pacer.Due(fineGap/2, 0, sent, next), pacer.Due(fineGap, 0, sent, next); soon || !later {
		t.Errorf("it is due after half a minute: %v; after one: %v", soon, later)
	}
}

func TestTrafficBringsAboutFewReports(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	if count, _ := reportsOf(func(int) float64 { return 0.04 * random.Float64() }); count > 0 {
		t.Errorf("a trickle made %d reports", count)
	}
	count, last := reportsOf(func(second int) float64 { return float64(min(second/100, 1)) * (9 + 2*random.Float64()) })
	if count > 3 || last.Clients.In < 10/fine || last.Clients.In > 10*fine {
		t.Errorf("a step to about 10 Mbit/s made %d reports, the last of %v", count, last.Clients.In)
	}
	most := savedReports + int(10*time.Minute/reportPrice)
	if count, _ := reportsOf(func(second int) float64 { return float64(second / 7 % 2 * 10) }); count > most {
		t.Errorf("bursts made %d reports, want at most %d", count, most)
	}
}
