package compute

import (
	"github.com/copse-mesh/copse/compute/internal/bridges"
	"github.com/copse-mesh/copse/compute/internal/degree"
	"github.com/copse-mesh/copse/compute/internal/diameter"
	"github.com/copse-mesh/copse/compute/internal/gateway"
	"github.com/copse-mesh/copse/compute/internal/paths"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/compute/internal/throughput"
)

// builtIn lists the objectives that come with Copse, in the order that help shows them.
func builtIn() []search.Objective {
	return []search.Objective{
		bridges.Objective(),
		paths.CheapestLinks(),
		paths.LongestPath(),
		paths.MeanPath(),
		paths.LongestBridgePath(),
		paths.MeanBridgePath(),
		gateway.Forest(),
		gateway.Balance(),
		throughput.Objective(gateway.Balance().Repair),
		diameter.Diameter(),
		diameter.Hops(),
		degree.Objective(),
	}
}
