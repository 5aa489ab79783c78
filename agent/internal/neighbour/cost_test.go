package neighbour

import (
	"math/rand/v2"
	"testing"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// linkAfter has seen so many hellos go each way, with the same chance of loss.
func linkAfter(hellos int, loss float64, random *rand.Rand) *Link {
	l := NewMedium(&clock.Clock{}, Interface{}, 1).Add(wire.Peer{}, Hop{})
	draw := func() (h history) {
		for h.span = 0; h.span < hellos; h.span++ {
			if h.arrived <<= 1; random.Float64() >= loss {
				h.arrived |= 1
			}
		}
		return h
	}
	theirs := draw()
	l.hellos.raw, l.heardUs, l.listsUs = draw(), theirs.delivery(), true
	return l
}

func TestAFaintLinkSeldomLooksGoodToThePlannerByLuck(t *testing.T) {
	const trials = 1000
	random := rand.New(rand.NewPCG(1, 0))
	looksGood := func(loss float64) (plain, planning int) {
		for range trials {
			l := linkAfter(quickHellos, loss, random)
			if l.Cost() <= faintETX {
				plain++
			}
			if l.PlanningCost() <= faintETX {
				planning++
			}
		}
		return plain, planning
	}
	if plain, planning := looksGood(0.5); plain < trials/5 || planning > plain/2 {
		t.Errorf("of %d links that lose half, %d look good at first sight, and %d to the planner", trials, plain, planning)
	}
	if _, planning := looksGood(0.1); planning < trials*99/100 {
		t.Errorf("of %d links that lose a tenth, only %d look good to the planner", trials, planning)
	}
	for _, l := range []*Link{linkAfter(knownAfter, 0, random), linkAfter(deliveryWindow, 0.5, random)} {
		if l.PlanningCost() != l.Cost() {
			t.Errorf("after %d hellos, a link of cost %v is planned at %v", l.hellos.raw.span, l.Cost(), l.PlanningCost())
		}
	}
}
