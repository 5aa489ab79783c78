// Package lab is `copse lab`. Under it are the testbed, its media and virtual
// machines, and in test/ every test of the whole system.
package lab

import (
	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/topology"
)

type meshReader = func(cmd *cobra.Command, path string, opts topology.ReadOptions) (*topology.Graph, error)

// Command returns `copse lab`, which reads a user's mesh with read.
func Command(read meshReader) *cobra.Command { return newLab(read) }
