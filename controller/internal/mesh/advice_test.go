package mesh_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestAdviceOutlastsADrain(t *testing.T) {
	w := sketch(t, "west-a a-b b-c c-east")
	advise := func() *compute.Advice {
		advice, err := w.view().Advise(t.Context(), nil)
		if err != nil {
			t.Fatal(err)
		}
		return advice
	}
	before := advise()
	w.order(api.Drain, "east")
	w.settle(5 * time.Minute)
	if after := advise(); math.Abs(after.Rate/before.Rate-1) > 0.01 || len(after.Gateways) != 3 {
		t.Errorf("with a gateway drained the advice is %+v, and before it was %+v", after, before)
	}
}

func TestSpeedSkipsTheHopsOfAnEarlierRelease(t *testing.T) {
	w := sketch(t, "west-a a-b b-old", func(w *world) {
		for _, name := range []string{"west", "a", "b"} {
			w.get(name).Abilities |= wire.AbleToTestSpeed
		}
	})
	speed, _, err := w.view().SpeedPath(api.SpeedOrder{From: "old"})
	if err != nil || len(speed.Hops) != 3 || !strings.HasSuffix(speed.Hops[0].Untested, "upgrade old") || speed.Hops[1].Untested+speed.Hops[2].Untested != "" {
		t.Errorf("got %+v, %v", speed, err)
	}
}
