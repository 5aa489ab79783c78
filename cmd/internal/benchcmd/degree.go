package benchcmd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/equipment"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// benchRadios cost what the three systems of Gouveia and others do.
var benchRadios = equipment.Catalogue{Systems: []equipment.System{
	{Name: "I", Cost: new(5.0), Range: []float64{10, 10, 5, 3}},
	{Name: "II", Cost: new(9.0), Range: []float64{15, 15, 10, 6}},
	{Name: "III", Cost: new(12.0), Range: []float64{20, 20, 15, 11}},
}}

// degreeBench sets the heuristic for variable degree bounds beside the integer program.
type degreeBench struct {
	experiment
	time, exactTime time.Duration
}

func newBenchDegree() *cobra.Command {
	b := &degreeBench{experiment: experiment{runs: 5, iterations: 1, nodes: []int{25, 50, 100}}}
	cmd := b.command("degree", "Compare the heuristic and the exact choice of radios",
		`Plans random sites with a catalogue of three radios, by the default algorithm
and by exact, which needs CBC or HiGHS.`, b.run)
	b.budgetByTime(&b.time, time.Second)
	cmd.Flags().DurationVar(&b.exactTime, "exact-time", 30*time.Second, "budget of each exact search")
	return cmd
}

func (b *degreeBench) run() {
	if slices.Max(b.nodes) > mostBenchPairs {
		b.err = fmt.Errorf("--nodes must be at most %d, as every pair is measured", mostBenchPairs)
	}
	if b.cmd.Flags().Changed("iterations") {
		b.time = 0
	}
	b.row("NODES  SEED  LINKS  DEFAULT  BOUND    EXACT  BOUND     TIME")
	for _, size := range b.nodes {
		for seed := b.seed; seed < b.seed+uint64(b.runs) && b.err == nil; seed++ {
			var mesh *topology.Graph
			if mesh, b.err = benchRadios.Equip(randomSites(size, seed)); b.err != nil {
				return
			}
			quick, _ := b.solve(mesh, compute.Options{Objective: "degree", Time: b.time})
			exact, took := b.solve(mesh, compute.Options{Objective: "degree", Algorithm: "exact", Time: b.exactTime})
			b.row("%5d %5d %6d %s %s %6.1f s", size, seed, len(mesh.Links), valueAndBound(quick), valueAndBound(exact), took.Seconds())
		}
	}
}

func valueAndBound(plan *compute.Plan) string {
	if len(plan.Breaches) > 0 || plan.Bound == nil {
		return fmt.Sprintf("%15s", "no valid tree")
	}
	return fmt.Sprintf("%8.0f %6.0f", plan.Value, *plan.Bound)
}

// randomSites has a site for every 64 square units, and no links.
func randomSites(size int, seed uint64) *topology.Graph {
	rng, side, mesh := rand.New(rand.NewPCG(seed, uint64(size))), 8*math.Sqrt(float64(size)), &topology.Graph{}
	for v := range size {
		mesh.Nodes = append(mesh.Nodes, topology.Node{ID: meshgen.ID(v), Position: &topology.Position{X: side * rng.Float64(), Y: side * rng.Float64()}})
	}
	return mesh
}
