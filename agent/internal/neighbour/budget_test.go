package neighbour

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

func TestNoDemandGetsPastTheLimit(t *testing.T) {
	const dearest = 15 * time.Millisecond
	for seed := range uint64(50) {
		var (
			random     = rand.New(rand.NewPCG(seed, 0))
			b          Budget
			now, ahead time.Duration
		)
		for range 5000 {
			gap := time.Duration(random.ExpFloat64() * float64(time.Second>>random.IntN(12)))
			now, ahead = now+gap, max(0, ahead-time.Duration(MostShare*float64(gap)))
			b.setShare(now, shareOf(random.IntN(5), random.IntN(50)))
			if worth := Worth(random.IntN(int(Vital) + 1)); b.readyAt(now, worth) == now {
				price := time.Duration(random.Int64N(int64(dearest)))
				b.charge(now, price, worth)
				ahead += price
			}
			if ahead > MostBurst+2*dearest {
				t.Fatalf("seed %d: it is %v ahead of its share", seed, ahead)
			}
		}
	}
}

func TestEachWorthLeavesRoomForTheNext(t *testing.T) {
	b := Budget{share: shareOf(10, 0)}
	for worth := range Vital + 1 {
		sent := 0
		for ; b.readyAt(0, worth) == 0; sent++ {
			b.charge(0, time.Millisecond, worth)
		}
		if sent == 0 || worth < Doubt && b.owed > 0 {
			t.Errorf("worth %d sent %d, and left a debt of %v", worth, sent, b.owed)
		}
	}
	vital, spare := b.readyAt(0, Vital), b.readyAt(0, Spare)
	if vital > time.Second || spare < 10*vital || b.readyAt(spare, Spare) != spare || b.owed == 0 {
		t.Errorf("what is vital waits %v, and what is spare %v, with %v still owed", vital, spare, b.owed)
	}
}

func TestACrowdTakesNoMoreThanAFew(t *testing.T) {
	for _, routers := range []int{2, 10, 200} {
		star := shareOf(routers-1, routers-1) + float64(routers-1)*shareOf(routers-1, 0)
		if star > 2*MostShare {
			t.Errorf("%d routers may take %.1f%% of the air", routers, 100*star)
		}
	}
}

func TestOnlyDelayThatIsSteadyIsDistance(t *testing.T) {
	for name, c := range map[string]struct {
		trips   []int
		settled bool
		far     bool
	}{
		"a long tunnel":           {[]int{100, 104, 101, 130, 99, 102}, true, true},
		"a slow processor":        {[]int{300, 90, 45, 160, 31, 220, 70}, true, false},
		"a queue that stays full": {[]int{100, 104, 101, 103, 99, 102}, false, false},
	} {
		var d distance
		for i, trip := range c.trips {
			d.record(clock.Instant(i)*time.Second, time.Duration(trip)*time.Millisecond, nearby, c.settled)
		}
		if far := d.cost() > 0; far != c.far {
			t.Errorf("%s costs %v", name, d.cost())
		}
	}
}

func TestHellosLostToLoadAreNotHeldAgainstALink(t *testing.T) {
	var (
		h        hellos
		sequence uint16
	)
	hear := func(oneIn uint16, settled bool) float64 {
		for range 100 {
			sequence += oneIn
			h.record(sequence, false, settled)
		}
		return h.delivery()
	}
	if calm, loaded, drowned, faded := hear(1, true), hear(3, false), hear(16, false), hear(2, true); calm != 1 || loaded != 1 || drowned > 0.3 || faded != 0.5 {
		t.Errorf("delivery is %v when calm, %v under load, %v when next to none arrive, and %v after a fade", calm, loaded, drowned, faded)
	}
}
