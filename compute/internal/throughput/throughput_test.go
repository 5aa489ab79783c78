package throughput_test

import (
	"math"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestTheSmallestFiguresGiveAFiniteValue(t *testing.T) {
	for _, tiny := range []float64{math.SmallestNonzeroFloat64, 1e-308, 1e-100} {
		for name, spoil := range map[string]func(*topology.Graph){
			"uplink":   func(g *topology.Graph) { g.Nodes[0].UplinkCapacity = tiny },
			"capacity": func(g *topology.Graph) { g.Links[0].Capacity = tiny },
			"rate":     func(g *topology.Graph) { g.Links[0].Rate = tiny },
			"demand":   func(g *topology.Graph) { g.Nodes[1].Demand = &tiny },
		} {
			g := meshgen.Grid(3, 0)
			spoil(g)
			plan, err := compute.Solve(t.Context(), g, compute.Options{Objective: "throughput", Iterations: 200})
			if err != nil {
				t.Errorf("%s of %v: %v", name, tiny, err)
			} else if !(plan.Value > 0) || math.IsInf(plan.Value, 0) {
				t.Errorf("%s of %v: the value is %v", name, tiny, plan.Value)
			}
		}
	}
}
