// Package cli is the copse command. Each file holds one subcommand.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Main runs the command line and returns the exit status.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "copse:", err)
		return 1
	}
	return 0
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "copse",
		Short:         "Plan and run the trees of a mesh network",
		SilenceUsage:  true,
		SilenceErrors: true,
	}

	// Planning from files.
	root.AddCommand(newPlan())

	// Running a controller.

	// Trying it out.

	return root
}
