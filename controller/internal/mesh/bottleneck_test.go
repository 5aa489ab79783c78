package mesh_test

import (
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// lane is the chain west-a-b, behind a line that is stated to carry 50 Mbit/s.
func lane(t *testing.T) *world {
	w := sketch(t, "west-a a-b", func(w *world) {
		w.settings.FairShares, w.get("west").Uplink.Capacity = true, 50
		for _, r := range w.routers {
			r.Abilities = wire.AbleToMeasure | wire.AbleToIdentifyLinks
		}
	})
	w.run(time.Minute)
	return w
}

// poll plays the gateway's rounds, one a second.
func (w *world) poll(rounds int, found func(round int) []wire.Usage) {
	for round := range rounds {
		w.mesh.Measure(w.get("west").id(), wire.Usages{Routers: found(round)}, w.now)
		w.run(time.Second)
	}
}

func (w *world) wantBottleneck(hop int, measured bool, text string) {
	w.Helper()
	path, err := w.view().Path("b", "")
	if err != nil {
		w.Fatal(err)
	}
	if got := path.Bottleneck; got.Hop != hop || got.Measured != measured || !strings.HasPrefix(got.Text, text) {
		w.Errorf("the bottleneck is %+v, want hop %d, %v and %q", *got, hop, measured, text)
	}
}

func (w *world) wantToldOnce(text string) {
	w.Helper()
	if got := w.told(text); got != 1 {
		w.Errorf("%d events say %q:\n%s", got, text, w.journal())
	}
}

func TestStatedCapacityIsNotBlamed(t *testing.T) {
	w := lane(t)
	w.wantBottleneck(2, false, "none is seen now; the narrowest part known is the uplink of west, stated to carry 50")
	w.get("west").Uplink = &wire.Uplink{Up: true, Capacity: 50, Full: true, Estimate: 47, Traffic: wire.Traffic{In: 46, Out: 1}}
	w.run(time.Minute)
	if w.wantBottleneck(2, true, "the uplink of west, which is full at 46 Mbit/s down"); w.told("full") > 0 {
		t.Errorf("a line that carries what it should is news:\n%s", w.journal())
	}
}

func TestThrottledLineIsBlamedAndToldOnce(t *testing.T) {
	w := lane(t)
	for range 3 {
		w.get("west").Uplink = &wire.Uplink{Up: true, Capacity: 50, Full: true, Estimate: 2, Traffic: wire.Traffic{In: 1.94, Out: 0.06}}
		w.run(20 * time.Second)
		w.wantBottleneck(2, true, "the uplink of west, which is full at 1.9 Mbit/s down, far below its stated 50")
		w.get("west").Uplink = &wire.Uplink{Up: true, Capacity: 50, Estimate: 2}
		w.run(time.Minute)
	}
	w.wantToldOnce("the uplink of west is full at 1.9")
	w.step(10 * time.Minute)
	w.wantToldOnce("the uplink of west is no longer full")
}

func TestLinkWithAQueueIsBlamedWhileItLasts(t *testing.T) {
	w := lane(t)
	a, b := w.get("a").id(), w.get("b").id()
	w.poll(20, func(round int) []wire.Usage {
		return []wire.Usage{{Router: a, Queueing: uint16(200 * (round % 5 / 4))}, {Router: b, Unanswered: true}}
	})
	w.wantBottleneck(2, false, "none is seen") // neither a stall now and then nor a lost poll is a queue
	w.poll(20, func(int) []wire.Usage { return []wire.Usage{{Router: a, Queueing: 250}, {Router: b, Queueing: 2}} })
	w.wantBottleneck(1, true, "the link from a to west, which is full, with a queue of 250 ms")
	w.wantToldOnce("the link between a and west is full")
	w.run(15 * time.Second)
	w.wantBottleneck(2, false, "none is seen")
}

func TestLossIsBlamedUnlessARadioMakesUpForIt(t *testing.T) {
	w := lane(t)
	w.link("a", "b", 1/(0.8*0.8))
	w.run(15 * time.Second)
	w.wantBottleneck(0, true, "the link from b to a, which loses 20% of its frames")
	w.wantToldOnce("the link between a and b loses 20% of its frames")
	w.link("a", "b", 1)
	w.run(time.Second)
	w.step(10 * time.Minute)
	w.wantToldOnce("the link between a and b is no longer lossy")

	w.link("a", "b", 1/(0.8*0.8))
	w.rate("a", "b", 20)
	w.run(time.Minute)
	w.wantBottleneck(0, false, "none is seen now")
	w.wantToldOnce("loses")
}
