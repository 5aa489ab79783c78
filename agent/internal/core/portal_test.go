package core

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestAControllersOutageNeverRanksARivalAboveTheRoot(t *testing.T) {
	var root, rival portal
	const step = 100 * time.Millisecond
	var seen [wire.ClassConnected + 1]bool
	for now := time.Duration(0); now < 3*time.Minute; now += step {
		// The controller is down for the second minute. The root is the slower to notice its return.
		reaches := func(lag time.Duration) Channel {
			return Channel{Direct: now < time.Minute || now >= 2*time.Minute+lag}
		}
		root.Record(now, reaches(2*time.Second))
		rival.Record(now, reaches(0))
		root.Update(now, standing{Root: true})
		rival.Update(now, standing{Served: root.Class == wire.ClassConnected})
		if seen[root.Class] = true; rival.Class > root.Class {
			t.Fatalf("at %v the rival has class %d and the root %d", now, rival.Class, root.Class)
		}
	}
	if seen[wire.ClassPlain] || !seen[wire.ClassPortal] || root.Class != wire.ClassConnected {
		t.Errorf("the root had classes %v, and ends with %d", seen, root.Class)
	}
}

func TestAFlappingPortalStopsClaimingTheRoot(t *testing.T) {
	for _, served := range []bool{false, true} {
		var p portal
		p.Record(0, Channel{Direct: true})
		claims := 0
		for now := time.Duration(0); now < 5*time.Minute; now += 100 * time.Millisecond {
			alone := now < time.Minute && now%(6*time.Second) >= 3*time.Second // ten flaps
			was := p.Class
			if p.Update(now, standing{Root: alone, Alone: alone, Served: served && !alone}); p.Class != was && p.Class == wire.ClassConnected {
				claims++
			}
		}
		if served && claims > 0 || !served && (claims > 3 || p.Class != wire.ClassConnected) {
			t.Errorf("another root serves: %v; %d claims, and class %d at the end", served, claims, p.Class)
		}
	}
}
