//go:build linux

package routemode

import (
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestSpeedFindsAThrottledHopAndDisturbsNothing(t *testing.T) {
	m := build(t, "g-a-b", "g")
	const throttle = 2
	m.Must(m.Node("b").ShapeRadio(throttle))
	start(t, m)
	before := m.AwaitSettled()
	client, err := m.Controller.Client()
	m.Must(err)
	last, err := client.Events(m.Context(), 1)
	m.Must(err)

	speed, err := client.Speed(m.Context(), api.SpeedOrder{From: "b"})
	if m.Must(err); len(speed.Hops) != 2 || speed.Sent > 4*wire.SpeedBytes {
		t.Fatalf("got %+v", speed)
	}
	for i, hop := range speed.Hops {
		if hop.Untested != "" {
			t.Fatalf("hop %d: %s", i+1, hop.Untested)
		}
		t.Logf("hop %d: out %+v, back %+v", i+1, *hop.Out, *hop.Back)
	}
	// A busy machine can only lower a rate.
	if slow := speed.Hops[0].Out.Mbit; slow > 1.15*throttle || slow < throttle/2 || min(speed.Hops[0].Back.Mbit, speed.Hops[1].Out.Mbit, speed.Hops[1].Back.Mbit) < 2*slow {
		t.Error("the throttled way does not stand out, at its rate")
	}
	events, err := client.Events(m.Context(), 100)
	m.Must(err)
	for _, e := range events {
		if e.Number > last[0].Number && e.Kind == api.EventLink {
			t.Errorf("meanwhile: %s", e.Text)
		}
	}
	if after := m.AwaitSettled(); after.Plan.Number != before.Plan.Number {
		t.Errorf("there is a new plan: %+v", after.Plan)
	}
}
