// Command worstlink is copse with one more objective.
package main

import (
	"log"

	"github.com/copse-mesh/copse/cmd"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

func worstLink(part *topology.Graph, parents compute.Parents) (worst float64) {
	for _, l := range part.Links {
		if parents[l.Source] == l.Target || parents[l.Target] == l.Source {
			worst = max(worst, l.Cost)
		}
	}
	return worst
}

func main() {
	const forest = false
	if err := compute.RegisterObjective("worst-link", "lowest cost of the worst link", forest, worstLink); err != nil {
		log.Fatal(err)
	}
	cmd.Main()
}
