// Command copse-agent keeps a router in a Copse mesh.
package main

import (
	"os"

	"github.com/copse-mesh/copse/internal/agentcli"
)

func main() { os.Exit(agentcli.Main(os.Args[1:])) }
