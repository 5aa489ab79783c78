package uplink

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/tree"
)

func TestABlackHoleIsFoundInTime(t *testing.T) {
	for name, adjust := range map[string]func(*world){
		"idle":                 func(*world) {},
		"with users":           func(w *world) { w.browse(20) },
		"under a flood":        func(w *world) { w.wan.out, w.wan.packets = 1e7, 1e4 },
		"while a stream comes": func(w *world) { w.wan.in, w.wan.packets = 1e6, 1e3 },
		"with pings dropped":   func(w *world) { w.wan.deaf = true; w.browse(20) },
		"behind a proxy":       func(w *world) { w.wan.forges = accepted; w.browse(20) },
	} {
		w := newWorld(0, adjust)
		if took := w.until(tree.GradeGood, time.Minute); took > time.Second {
			t.Errorf("%s: a new uplink took %v to come up", name, took)
		}
		w.stays(t, name, tree.GradeGood, time.Minute)
		w.wan.loss = 1
		if took := w.until(tree.GradeFailing, time.Minute); took > silenceLimit+w.wan.delay {
			t.Errorf("%s: a black hole took %v to find", name, took)
		}
	}
}

func TestBlipsDoNotCondemnALine(t *testing.T) {
	w := settledWorld(0, func(w *world) { w.browse(5) })
	for range 50 {
		w.wan.loss = 1
		w.stays(t, "in a blip", tree.GradeGood, 1200*time.Millisecond)
		w.wan.loss = 0
		w.stays(t, "after a blip", tree.GradeGood, 7*time.Second)
	}
}

func TestAFlappingUplinkIsHeldDownLongerEachTime(t *testing.T) {
	w := settledWorld(0)
	heldFor := func(want time.Duration) {
		t.Helper()
		w.wan.loss = 1
		w.until(tree.GradeFailing, time.Minute)
		w.wan.loss = 0
		w.until(tree.GradeShaky, time.Minute)
		if took := w.until(tree.GradeGood, time.Hour); (took - want).Abs() > roundInterval {
			t.Errorf("held down for %v; want %v", took, want)
		}
	}
	heldFor(holdDown)
	heldFor(2 * holdDown)
	heldFor(4 * holdDown)
	w.stays(t, "steady", tree.GradeGood, 2*steady)
	heldFor(holdDown)
}
