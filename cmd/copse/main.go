// Command copse is the controller, the planner and the lab.
package main

import "github.com/copse-mesh/copse/cmd"

func main() { cmd.Main() }
