package search

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// Grain returns a number of which an amount is a whole multiple at every node, or zero if it finds none.
func Grain(g *graph.Graph, amount func(graph.Node) float64) (grain float64) {
	for _, n := range g.Nodes {
		// Euclid's algorithm is exact on floats; unrelated amounts end in a uselessly fine grain.
		for x := amount(n); x != 0 && x != grain; {
			grain, x = x, math.Mod(grain, x)
		}
		if grain < amount(n)/1e6 {
			return 0
		}
	}
	return grain
}

// RoundUp raises a lower bound to the next multiple of grain, allowing for rounding errors.
func RoundUp(bound, grain float64) float64 {
	if grain == 0 {
		return bound
	}
	return math.Ceil(float64(bound/grain*(1-1e-9))-1e-6) * grain
}
