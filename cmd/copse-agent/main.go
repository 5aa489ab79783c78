// Command copse-agent keeps a router in a Copse mesh.
package main

import (
	"os"

	"github.com/copse-mesh/copse/cmd/internal/agentcmd"
)

func main() { os.Exit(agentcmd.Main(os.Args[1:])) }
