package agent

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAControllersOutageNeverRanksARivalAboveTheRoot(t *testing.T) {
	var root, rival portal
	const step = 100 * time.Millisecond
	var seen [wire.ClassConnected + 1]bool
	for now := time.Duration(0); now < 3*time.Minute; now += step {
		// The controller is down for the second minute. The root is the slower to notice its return.
		reaches := func(lag time.Duration) control.State {
			return control.State{Direct: now < time.Minute || now >= 2*time.Minute+lag}
		}
		root.record(now, reaches(2*time.Second))
		rival.record(now, reaches(0))
		root.update(now, true)
		rival.update(now, false)
		if seen[root.class] = true; rival.class > root.class {
			t.Fatalf("at %v the rival has class %d and the root %d", now, rival.class, root.class)
		}
	}
	if seen[wire.ClassPlain] || !seen[wire.ClassPortal] || rival.class != wire.ClassConnected {
		t.Errorf("the root had classes %v, and the rival ends with %d", seen, rival.class)
	}
}
