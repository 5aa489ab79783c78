package benchcmd

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// tableOne is Morgan and Grout's Table I: the mean percentage by which TS beats
// ADD, by reach and then line of sight. Zero stands for no connected mesh.
var tableOne = []struct {
	nodes         int
	reach, sight  [3]float64
	publishedGain [3][3]float64
}{
	{30, [3]float64{0.3, 0.5, 0.7}, [3]float64{0.5, 0.7, 0.9}, [3][3]float64{{0, 3.28, 4.44}, {6.25, 7.73, 9.04}, {6.25, 4.48, 2.02}}},
	{100, [3]float64{0.3, 0.4, 0.5}, [3]float64{0.5, 0.7, 0.9}, [3][3]float64{{9.14, 10.76, 9.22}, {12.29, 12.03, 15.94}, {10.08, 14.48, 10.70}}},
	{500, [3]float64{0.2, 0.3, 0.4}, [3]float64{0.2, 0.3, 0.4}, [3][3]float64{{4.41, 5.65, 6.95}, {5.76, 7.76, 8.09}, {6.43, 8.73, 10.68}}},
	{1000, [3]float64{0.15, 0.2, 0.25}, [3]float64{0.15, 0.2, 0.25}, [3][3]float64{{3.10, 3.82, 4.18}, {3.83, 4.21, 3.97}, {4.23, 5.02, 5.05}}},
}

// toTheEnd lets the tabu search finish its trees.
const toTheEnd = time.Hour

func newBenchBridges() *cobra.Command {
	e := &experiment{runs: 10, iterations: 20_000, nodes: []int{30, 100, 500, 1000}}
	return e.command("bridges", "Morgan and Grout's Table I: gains over ADD",
		`Bridges scatters nodes over the unit square, and links those within reach (MTD)
that have line of sight (LOS). It prints the mean relays of ADD, and the mean
percentage saved by TS in the paper, by our TS, and by our default.`, func() {
			if slices.ContainsFunc(e.nodes, func(n int) bool { return !slices.Contains([]int{30, 100, 500, 1000}, n) }) {
				e.err = fmt.Errorf("--nodes %v: the paper's table has only 30, 100, 500 and 1000", e.nodes)
			}
			e.row("%5s %5s %5s %7s %9s %9s %9s", "nodes", "MTD", "LOS", "ADD", "paper TS", "our TS", "default")
			for _, size := range tableOne {
				if !slices.Contains(e.nodes, size.nodes) {
					continue
				}
				var paper, tabu, ours sample
				for cell := range 9 {
					shape := meshgen.Geometric{Nodes: size.nodes, Reach: size.reach[cell/3], Sight: size.sight[cell%3]}
					published := size.publishedGain[cell/3][cell%3]
					if published == 0 {
						e.row("%5d %5.2f %5.2f %7s %9s", size.nodes, shape.Reach, shape.Sight, "-", "none")
						continue
					}
					add, ts, best := e.gainsOverADD(shape)
					e.row("%5d %5.2f %5.2f %7.1f %8.2f%% %8.2f%% %8.2f%%", size.nodes, shape.Reach, shape.Sight, add, published, ts, best)
					paper, tabu, ours = append(paper, published), append(tabu, ts), append(ours, best)
				}
				e.row("%5d %11s %7s %8.2f%% %8.2f%% %8.2f%%", size.nodes, "mean", "", paper.mean(), tabu.mean(), ours.mean())
			}
		})
}

func (e *experiment) gainsOverADD(shape meshgen.Geometric) (bridges, tabuGain, defaultGain float64) {
	var adds, tabu, ours sample
	for _, mesh := range e.meshes(shape) {
		add, _ := e.solve(mesh, compute.Options{Objective: "mab", Algorithm: "add"})
		ts, _ := e.solve(mesh, compute.Options{Objective: "mab", Algorithm: "ts", Time: toTheEnd})
		best, _ := e.solve(mesh, compute.Options{Objective: "mab"})
		adds.add(add.Value)
		tabu.add(100 * (1 - ts.Value/add.Value))
		ours.add(100 * (1 - best.Value/add.Value))
	}
	return adds.mean(), tabu.mean(), ours.mean()
}

// meshes draws a connected mesh for each run.
func (e *experiment) meshes(shape meshgen.Geometric) (all []*topology.Graph) {
	for run := 0; run < e.runs && e.err == nil; run++ {
		shape.Seed = e.seed + uint64(run)
		all = append(all, shape.Connected())
	}
	return all
}

func newBenchPaths() *cobra.Command {
	e := &experiment{runs: 10, iterations: 20_000, nodes: []int{30, 100, 300, 1000}}
	return e.command("paths", "Morgan and Grout's Figure 4: the longest path of each tree",
		`Paths prints the mean of the longest path, in relays crossed, for the tree of
least link length, for three trees of few bridges, and for the best possible
tree. The paper finds that few relays give shorter paths, the more so the
larger the mesh. MTD is 0.3, and LOS 0.7.`, func() {
			e.row("%5s %8s %8s %8s %8s %8s", "nodes", "MST", "ADD", "TS", "default", "least")
			trees := []compute.Options{
				{Objective: "mst"}, {Objective: "mab", Algorithm: "add"}, {Objective: "mab", Algorithm: "ts", Time: toTheEnd},
				{Objective: "mab"}, {Objective: "mmbp"},
			}
			for _, nodes := range e.nodes {
				longest := make([]sample, len(trees))
				for _, mesh := range e.meshes(meshgen.Geometric{Nodes: nodes, Reach: 0.3, Sight: 0.7}) {
					costByLength(mesh)
					for i, opts := range trees {
						plan, _ := e.solve(mesh, opts)
						longest[i].add(plan.Metrics.MMBP)
					}
				}
				e.row("%5d %8.1f %8.1f %8.1f %8.1f %8.1f", nodes, longest[0].mean(), longest[1].mean(), longest[2].mean(), longest[3].mean(), longest[4].mean())
			}
		})
}

func costByLength(mesh *topology.Graph) {
	at := map[topology.NodeID]*topology.Position{}
	for _, n := range mesh.Nodes {
		at[n.ID] = n.Position
	}
	for i, l := range mesh.Links {
		mesh.Links[i].Cost = math.Hypot(at[l.Source].X-at[l.Target].X, at[l.Source].Y-at[l.Target].Y)
	}
}

func newBenchTabu() *cobra.Command {
	e := &experiment{runs: 10, iterations: 20_000, nodes: []int{500}}
	return e.command("tabu", "Morgan and Grout's Figures 6 and 7: time and gain by delta",
		`Tabu runs TS with the paper's search trees A to D and several deltas, at MTD and
LOS of 0.2. Each cell is the time as a multiple of ADD's, and the relays saved.
The paper finds that a low delta saves much time, that 5 is as good as no limit,
and that 3 is only a little worse.`, func() {
			for _, nodes := range e.nodes {
				meshes := e.meshes(meshgen.Geometric{Nodes: nodes, Reach: 0.2, Sight: 0.2})
				var adds []*compute.Plan
				var addTime sample
				for _, mesh := range meshes {
					plan, took := e.solve(mesh, compute.Options{Objective: "mab", Algorithm: "add"})
					adds, addTime = append(adds, plan), append(addTime, took.Seconds())
				}
				cell := func(opts compute.Options) string {
					var gain, times sample
					for i, mesh := range meshes {
						plan, took := e.solve(mesh, opts)
						gain, times = append(gain, 100*(1-plan.Value/adds[i].Value)), append(times, took.Seconds())
					}
					return fmt.Sprintf(" %6.0fx %5.2f%%", times.mean()/addTime.quantile(0.5), gain.mean())
				}
				e.row("%d nodes; ADD takes %.2f ms\n%-7s %14s %14s %14s %14s", nodes, 1000*addTime.quantile(0.5), "delta", "A", "B", "C", "D")
				for _, delta := range []float64{1, 2, 3, 5, math.Inf(1)} {
					line := fmt.Sprintf("%-7g", delta)
					for _, preset := range []string{"A", "B", "C", "D"} {
						line += cell(compute.Options{Objective: "mab", Algorithm: "ts", Time: toTheEnd, Tabu: compute.Tabu{Preset: preset, Delta: delta}})
					}
					e.row("%s", line)
				}
				e.row("default%s", cell(compute.Options{Objective: "mab"}))
			}
		})
}
