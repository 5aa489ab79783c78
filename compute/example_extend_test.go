package compute_test

import (
	"context"
	"fmt"
	"log"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// worstLink is an objective of our own: the cost of the worst link in use.
func worstLink(part *topology.Graph, parents compute.Parents) (worst float64) {
	for _, l := range part.Links {
		if parents[l.Source] == l.Target || parents[l.Target] == l.Source {
			worst = max(worst, l.Cost)
		}
	}
	return worst
}

// viaMST is an algorithm of our own: a minimum spanning tree has the best worst link.
func viaMST(ctx context.Context, part *topology.Graph, _ compute.Options) (compute.Parents, error) {
	plan, err := compute.Solve(context.WithoutCancel(ctx), part, compute.Options{Objective: "mst"})
	if err != nil {
		return nil, err
	}
	return plan.Parents, nil
}

func init() {
	const forest = false
	if err := compute.RegisterObjective("worst-link", "lowest cost of the worst link", forest, worstLink); err != nil {
		log.Fatal(err)
	}
	if err := compute.RegisterAlgorithm("worst-link", "via-mst", "a minimum spanning tree", viaMST); err != nil {
		log.Fatal(err)
	}
}

// A new objective needs only a value function, and comes with a local search.
// A new algorithm may serve any objective, its own or a built-in one.
func Example_extend() {
	mesh := &topology.Graph{
		Nodes: []topology.Node{{ID: "church"}, {ID: "school"}, {ID: "mill"}},
		Links: []topology.Link{
			{Source: "church", Target: "school", Cost: 1.5},
			{Source: "school", Target: "mill", Cost: 1.5},
			{Source: "church", Target: "mill", Cost: 2},
		},
	}
	for _, algorithm := range []string{"shortest", "exchange", "via-mst"} {
		plan, err := compute.Solve(context.Background(), mesh, compute.Options{
			Objective: "worst-link", Algorithm: algorithm, Iterations: 100, Roots: []topology.NodeID{"church"},
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(algorithm, plan.Value)
	}
	// Output:
	// shortest 2
	// exchange 1.5
	// via-mst 1.5
}
