package benchcmd

import (
	"math/rand/v2"
	"runtime"
	"slices"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func newBenchSpeed() *cobra.Command {
	e := &experiment{runs: 21, iterations: 100_000, nodes: []int{1000, 10_000}}
	var replan bool
	cmd := e.command("speed", "Time a first plan and a repair, and count the nodes moved",
		`Speed plans a mesh of mean degree 10, with ETX costs and a gateway for every 50
nodes. In each run one link of the plan fails. It prints the median time for a
whole call of the planner, and the bytes that a first plan allocates per link.
Moves are the nodes, outside the subtree that was cut off, that get a new parent
or gateway: the median and the 90th percentile.`, func() {
			e.row("%-9s %6s %7s %11s %10s %10s %6s", "objective", "nodes", "links", "first plan", "bytes/link", "repair", "moves")
			for _, nodes := range e.nodes {
				mesh := meshgen.Geometric{Nodes: nodes, Degree: 10, Gateways: max(2, nodes/50), ETX: true, Seed: e.seed}.Connected()
				for _, objective := range []string{"mab", "forest", "balance"} {
					first, bytes := e.firstPlans(mesh, objective)
					mend, moves := e.failures(mesh, objective, replan)
					e.row("%-9s %6d %7d %8.2f ms %10.0f %7.2f ms %3.0f %2.0f", objective, nodes, len(mesh.Links),
						first.quantile(0.5), bytes/float64(len(mesh.Links)), mend.quantile(0.5), moves.quantile(0.5), moves.quantile(0.9))
				}
			}
		})
	cmd.Flags().BoolVar(&replan, "replan", false, "replan by a full search from the old plan, and not by the quick repair")
	return cmd
}

func (e *experiment) firstPlans(mesh *topology.Graph, objective string) (milliseconds sample, bytes float64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range e.runs {
		_, took := e.solve(mesh, compute.Options{Objective: objective, RepairOnly: true})
		milliseconds.add(1000 * took.Seconds())
	}
	runtime.ReadMemStats(&after)
	return milliseconds, float64(after.TotalAlloc-before.TotalAlloc) / float64(e.runs)
}

func (e *experiment) failures(mesh *topology.Graph, objective string, replan bool) (milliseconds, moves sample) {
	opts := compute.Options{Objective: objective, Roots: []topology.NodeID{mesh.Nodes[0].ID}}
	old, _ := e.solve(mesh, opts)
	opts.Previous, opts.RepairOnly = old.Parents, !replan
	inUse := func(l topology.Link) bool {
		return old.Parents[l.Source] == l.Target || old.Parents[l.Target] == l.Source
	}
	rng := rand.New(rand.NewPCG(e.seed, 0))
	for e.err == nil && len(moves) < e.runs {
		i := rng.IntN(len(mesh.Links))
		if !inUse(mesh.Links[i]) {
			continue
		}
		damaged := *mesh
		damaged.Links = slices.Delete(slices.Clone(mesh.Links), i, i+1)
		opts.Seed++
		plan, took := e.solve(&damaged, opts)
		milliseconds.add(1000 * took.Seconds())
		moves.add(float64(bystandersMoved(old, plan, mesh.Links[i])))
	}
	return milliseconds, moves
}

// bystandersMoved counts the nodes whose old path did not cross the failed link, but whose parent or gateway changed.
func bystandersMoved(old, plan *compute.Plan, failed topology.Link) (count int) {
	cut := failed.Source
	if old.Parents[cut] != failed.Target {
		cut = failed.Target
	}
	for node, parent := range plan.Parents {
		if parent == old.Parents[node] && plan.GatewayOf[node] == old.GatewayOf[node] {
			continue
		}
		for node != "" && node != cut {
			node = old.Parents[node]
		}
		if node != cut {
			count++
		}
	}
	return count
}
