// Command copse is the controller, the planner and the lab.
package main

import (
	"os"

	"github.com/copse-mesh/copse/internal/cli"
)

func main() { os.Exit(cli.Main()) }
