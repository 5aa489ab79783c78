package benchcmd

import (
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func newBenchForest() *cobra.Command {
	e := &experiment{runs: 5, iterations: 50_000, nodes: []int{25, 49, 81, 121, 196}}
	return e.command("forest", "Wen and Lin's grid and random experiments: gaps to the bound",
		`Forest plans square grids, and random meshes of mean degree 10, with 1, 2 and 4
evenly spread gateways and a fairness of 0.9. For GLBR and for our default it
prints how many plans are fair, and their mean gap to the Lagrangian bound. The
paper reports gaps under 5% on grids, and under 10% on random meshes.`, func() {
			e.row("%-6s %5s %8s %10s %8s %13s %8s", "mesh", "nodes", "gateways", "GLBR fair", "gap", "default fair", "gap")
			for _, kind := range []string{"grid", "random"} {
				var allGreedy, allOurs sample
				total := 0
				for _, nodes := range e.nodes {
					meshes := []*topology.Graph{meshgen.Grid(int(math.Round(math.Sqrt(float64(nodes)))))}
					if kind == "random" {
						meshes = e.meshes(meshgen.Geometric{Nodes: nodes, Degree: 10})
					}
					for gateways := 1; gateways <= 4 && e.err == nil; gateways *= 2 {
						greedy, ours := e.fairGaps(meshes, gateways)
						e.row("%-6s %5d %8d %19s %22s", kind, len(meshes[0].Nodes), gateways, fairCell(greedy, len(meshes)), fairCell(ours, len(meshes)))
						allGreedy, allOurs, total = append(allGreedy, greedy...), append(allOurs, ours...), total+len(meshes)
					}
				}
				e.row("%-6s %14s %19s %22s", kind, "all", fairCell(allGreedy, total), fairCell(allOurs, total))
			}
		})
}

// fairGaps returns the percentage gaps of the plans that are fair.
func (e *experiment) fairGaps(meshes []*topology.Graph, gateways int) (greedy, ours sample) {
	for _, mesh := range meshes {
		spreadGateways(mesh, gateways)
		if plan, _ := e.solve(mesh, compute.Options{Objective: "forest", Algorithm: "glbr"}); plan.Gap != nil {
			greedy.add(100 * *plan.Gap)
		}
		if plan, _ := e.solve(mesh, compute.Options{Objective: "forest"}); plan.Gap != nil {
			ours.add(100 * *plan.Gap)
		}
	}
	return greedy, ours
}

func fairCell(gaps sample, of int) string {
	if len(gaps) == 0 {
		return fmt.Sprintf("0/%d %8s", of, "-")
	}
	return fmt.Sprintf("%d/%d %7.2f%%", len(gaps), of, gaps.mean())
}

// spreadGateways puts a gateway nearest the middle of the area, of two opposite quarters, or of all four.
func spreadGateways(mesh *topology.Graph, count int) {
	spots := map[int][][2]float64{
		1: {{0.5, 0.5}},
		2: {{0.25, 0.25}, {0.75, 0.75}},
		4: {{0.25, 0.25}, {0.75, 0.25}, {0.25, 0.75}, {0.75, 0.75}},
	}
	side := 0.0
	for i, n := range mesh.Nodes {
		side, mesh.Nodes[i].Gateway = max(side, n.Position.X, n.Position.Y), false
	}
	for _, spot := range spots[count] {
		nearest, least := 0, math.Inf(1)
		for i, n := range mesh.Nodes {
			if d := math.Hypot(n.Position.X-spot[0]*side, n.Position.Y-spot[1]*side); d < least && !n.Gateway {
				nearest, least = i, d
			}
		}
		mesh.Nodes[nearest].Gateway = true
	}
}
