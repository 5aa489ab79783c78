package benchcmd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// diameterBench compares the algorithms for the objective diameter, as Barreiras does.
type diameterBench struct {
	experiment
	diameters  []int
	time       time.Duration
	algorithms []compute.Algorithm
	// excess and took gather every run of each algorithm.
	excess, took []sample
}

func newBenchDiameter() *cobra.Command {
	b := &diameterBench{experiment: experiment{runs: 3, iterations: 1, nodes: []int{40, 80}}}
	cmd := b.command("diameter", "Compare Barreiras's algorithms for a tree of limited diameter",
		`Runs every algorithm for the objective diameter on complete graphs. Costs are
distances between random points in a square, or are drawn at random. Each
figure is the mean excess over the cheapest tree that any algorithm found.`, b.run)
	cmd.Flags().IntSliceVar(&b.diameters, "diameters", []int{4, 5, 8}, "limits on the diameter")
	b.budgetByTime(&b.time, 250*time.Millisecond)
	return cmd
}

// budgetByTime adds --time, the fairer budget where an iteration is very different work for each algorithm.
func (e *experiment) budgetByTime(budget *time.Duration, usual time.Duration) {
	e.cmd.Flags().DurationVar(budget, "time", usual, "budget of each search")
	iterations := e.cmd.Flags().Lookup("iterations")
	iterations.Usage, iterations.DefValue = "budget of each search, instead of --time", "0"
}

// mostBenchPairs limits the nodes of a benchmark that looks at every pair.
const mostBenchPairs = 2000

func (b *diameterBench) run() {
	objective, err := compute.LookupObjective("diameter")
	switch b.err = err; {
	case slices.Max(b.nodes) > mostBenchPairs:
		b.err = fmt.Errorf("--nodes must be at most %d for complete graphs", mostBenchPairs)
	case len(b.diameters) == 0 || slices.Min(b.diameters) < 2:
		b.err = fmt.Errorf("--diameters %v: use limits of 2 or more", b.diameters)
	case b.cmd.Flags().Changed("iterations"):
		b.time = 0
	}
	if b.err != nil {
		return
	}
	b.algorithms = slices.DeleteFunc(objective.Algorithms, func(a compute.Algorithm) bool { return a.Name == "shortest" })
	b.excess, b.took = make([]sample, len(b.algorithms)), make([]sample, len(b.algorithms))
	b.line("COSTS     NODES   D     BEST", func(i int) string { return b.algorithms[i].Name })
	for _, costs := range []string{"distance", "random"} {
		for _, size := range b.nodes {
			for _, diameter := range b.diameters {
				b.compare(costs, size, diameter)
			}
		}
	}
	b.line("Mean excess", func(i int) string { return fmt.Sprintf("%.1f%%", b.excess[i].mean()) })
	b.line("Mean time", func(i int) string { return fmt.Sprintf("%.0f ms", b.took[i].mean()) })
}

func (b *diameterBench) compare(costs string, size, diameter int) {
	var best sample
	for run := range uint64(b.runs) {
		mesh := completeMesh(size, costs == "random", b.seed+run)
		var values sample
		for i, a := range b.algorithms {
			plan, took := b.solve(mesh, compute.Options{Objective: "diameter", Algorithm: a.Name, MaxDiameter: diameter, Time: b.time, Seed: b.seed})
			values.add(plan.Value)
			b.took[i].add(1000 * took.Seconds())
		}
		best.add(slices.Min(values))
		for i, value := range values {
			b.excess[i].add(100 * (value/slices.Min(values) - 1))
		}
	}
	b.line(fmt.Sprintf("%-9s %5d %3d %8.1f", costs, size, diameter, best.mean()), func(i int) string {
		return fmt.Sprintf("%.1f%%", b.excess[i][len(b.excess[i])-b.runs:].mean())
	})
}

// line prints a row with a cell for each algorithm.
func (b *diameterBench) line(head string, cell func(algorithm int) string) {
	text := fmt.Sprintf("%-28s", head)
	for i := range b.algorithms {
		text += fmt.Sprintf("%9s", cell(i))
	}
	b.row("%s", text)
}

// completeMesh has whole costs: distances in a square of side 100, or random up to 100.
func completeMesh(size int, random bool, seed uint64) *topology.Graph {
	rng, mesh := rand.New(rand.NewPCG(seed, uint64(size))), &topology.Graph{}
	for v := range size {
		at := &topology.Position{X: 100 * rng.Float64(), Y: 100 * rng.Float64()}
		for _, n := range mesh.Nodes {
			cost := math.Hypot(at.X-n.Position.X, at.Y-n.Position.Y)
			if random {
				cost = 100 * rng.Float64()
			}
			mesh.Links = append(mesh.Links, topology.Link{Source: n.ID, Target: meshgen.ID(v), Cost: math.Floor(cost) + 1})
		}
		mesh.Nodes = append(mesh.Nodes, topology.Node{ID: meshgen.ID(v), Position: at})
	}
	return mesh
}
