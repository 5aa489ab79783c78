package topology_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/copse-mesh/copse/topology"
)

func ExampleRead() {
	sheet := "Source;Target;Cost\nhall;mill;1,5\nmill;hall;2\n"
	g, summary, err := topology.Read(strings.NewReader(sheet), topology.ReadOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(summary.Format, len(g.Nodes), g.Links[0].Cost)
	fmt.Println(summary.Notes[0].Text)
	// Output:
	// csv 2 2
	// merged the two directions of 1 link, keeping the worse cost ("mill" to "hall")
}
