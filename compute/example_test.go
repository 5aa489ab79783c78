package compute_test

import (
	"context"
	"fmt"
	"log"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// square is four routers in a ring, with one diagonal.
func square() *topology.Graph {
	return &topology.Graph{
		Nodes: []topology.Node{{ID: "church"}, {ID: "school"}, {ID: "mill"}, {ID: "farm"}},
		Links: []topology.Link{
			{Source: "church", Target: "school", Cost: 1},
			{Source: "school", Target: "mill", Cost: 1},
			{Source: "mill", Target: "farm", Cost: 1},
			{Source: "farm", Target: "church", Cost: 2.5},
			{Source: "church", Target: "mill", Cost: 2},
		},
	}
}

func ExampleSolve() {
	plan, err := compute.Solve(context.Background(), square(), compute.Options{
		Objective: "mab",
		Roots:     []topology.NodeID{"school"},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(plan.Value, "bridge; the school's parent is", fmt.Sprintf("%q", plan.Parents["school"]))
	// Output: 1 bridge; the school's parent is ""
}

func ExampleSolve_repair() {
	mesh := square()
	mesh.Nodes[0].Gateway = true
	plan, err := compute.Solve(context.Background(), mesh, compute.Options{Objective: "balance"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the farm hangs from the", plan.Parents["farm"], "with backups", plan.Backups["farm"])

	mesh.Links = slices.Delete(mesh.Links, 3, 4) // the link from the farm to the church fails
	plan, err = compute.Solve(context.Background(), mesh, compute.Options{Objective: "balance", Previous: plan.Parents, RepairOnly: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("now from the", plan.Parents["farm"], "and", plan.Moved, "node has moved")
	// Output:
	// the farm hangs from the church with backups [mill]
	// now from the mill and 1 node has moved
}
