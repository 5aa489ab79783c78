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

	"github.com/copse-mesh/copse/internal/version"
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
		Use:   "copse",
		Short: "Plan and run the trees of a mesh network",
		Example: `  copse lab                      try it on a simulated mesh
  copse plan mesh.json           see what it would gain your own
  copse init --dir /etc/copse    start a real one`,
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}

	// Planning from files.
	root.AddCommand(newPlan(), newBench())

	// Running a controller.
	root.AddCommand(newInit(), newController(), newStatus(), newEvents(), newNode(), newBackup())

	// Trying it out.
	root.AddCommand(newLab())

	root.AddCommand(newAgent())

	addCompletion(root)
	return root
}

// addCompletion gives cobra's own commands the examples that every other has.
func addCompletion(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Example = "  copse help plan"
		case "completion":
			cmd.Example = "  source <(copse completion bash)"
			for _, shell := range cmd.Commands() {
				shell.Example = fmt.Sprintf("  copse completion %s > copse.%[1]s", shell.Name())
			}
		}
	}
}
