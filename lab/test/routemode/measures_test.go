//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
)

func TestAgentsMeasureTrafficAndTheUplink(t *testing.T) {
	const mbit = 4
	m := build(t, "g-a-b a-c", "g")
	m.Must(m.Node("g").Uplink.Shape(mbit))
	start(t, m)
	var transfers labtest.Streams
	defer transfers.Stop()
	transfers.Start(m, m.Internet, &m.Node("b").Host, 0)
	near := func(what string, got, want float64) error {
		if math.Abs(got-want) > mbit/5.0 {
			return fmt.Errorf("%s is %v Mbit/s, want about %v", what, got, want)
		}
		return nil
	}
	m.AwaitStatus(func(s *api.Status) error {
		faults := []error{}
		for name, want := range map[string]float64{"g": 0, "a": 0, "b": mbit, "c": 0} {
			n, _ := s.Node(name)
			faults = append(faults, near("what "+name+"'s clients fetch", n.Traffic.In, want))
		}
		for name, want := range map[string]api.Traffic{"g": {Out: mbit}, "b": {In: mbit}, "c": {}} {
			n, _ := s.Node(name)
			got := n.Links[0].Traffic
			faults = append(faults, near(name+"'s traffic from a", got.In, want.In), near(name+"'s traffic to a", got.Out, want.Out))
		}
		g := s.Gateways[0]
		return errors.Join(append(faults, near("the uplink's traffic", g.Traffic.In, mbit), near("its estimate", g.EstimatedCapacity, mbit))...)
	})
}
