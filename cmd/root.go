// Package cmd is the copse command line. The packages under it hold a family of commands each.
package cmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/benchcmd"
	"github.com/copse-mesh/copse/cmd/internal/imagecmd"
	"github.com/copse-mesh/copse/cmd/internal/operate"
	"github.com/copse-mesh/copse/cmd/internal/plancmd"
	"github.com/copse-mesh/copse/internal/exit"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/lab"
)

// Main runs the command line and exits. A custom build registers its objectives, and then calls it.
func Main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	err := refuseRepeats(newRoot(), os.Args[1:])
	if err == nil {
		err = newRoot().ExecuteContext(ctx)
	}
	if status, ok := errors.AsType[exit.Status](err); ok {
		return int(status)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "copse:", err)
		return 1
	}
	return 0
}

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
	root.AddCommand(plancmd.Command(), plancmd.Advise(operate.LiveAdvice), imagecmd.Command(), benchcmd.Command(), lab.Command(plancmd.ReadMesh), newAgent())
	root.AddCommand(operate.Commands()...)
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
