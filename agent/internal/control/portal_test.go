package control

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestAControllersOutageNeverRanksARivalAboveTheRoot(t *testing.T) {
	var root, rival Portal
	const step = 100 * time.Millisecond
	var seen [wire.ClassConnected + 1]bool
	for now := time.Duration(0); now < 3*time.Minute; now += step {
		// The controller is down for the second minute. The root is the slower to notice its return.
		reaches := func(lag time.Duration) State {
			return State{Direct: now < time.Minute || now >= 2*time.Minute+lag}
		}
		root.Record(now, reaches(2*time.Second))
		rival.Record(now, reaches(0))
		root.Update(now, true)
		rival.Update(now, false)
		if seen[root.Class] = true; rival.Class > root.Class {
			t.Fatalf("at %v the rival has class %d and the root %d", now, rival.Class, root.Class)
		}
	}
	if seen[wire.ClassPlain] || !seen[wire.ClassPortal] || rival.Class != wire.ClassConnected {
		t.Errorf("the root had classes %v, and the rival ends with %d", seen, rival.Class)
	}
}
