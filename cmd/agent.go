package cmd

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/agentcmd"
)

// newAgent is copse-agent itself, so that the lab needs no second program.
func newAgent() *cobra.Command {
	return &cobra.Command{
		Use:                "agent",
		Hidden:             true,
		DisableFlagParsing: true,
		Run:                func(_ *cobra.Command, args []string) { os.Exit(agentcmd.Main(args)) },
	}
}
