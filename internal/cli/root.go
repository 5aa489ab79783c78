// Package cli is the copse command. Each file holds one subcommand.
package cli

import (
	"context"
	"errors"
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
	err := newRoot().ExecuteContext(ctx)
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "copse:", err)
		return 1
	}
	return 0
}

// exitStatus ends the command with the status of another program, which has had its say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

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
	root.AddCommand(newLab())

	root.AddCommand(newAgent())

	return root
}
