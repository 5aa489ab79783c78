//go:build linux

package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/exit"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/lab/internal/remote"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// newLabOrders returns the subcommands that act on a kept lab.
func newLabOrders(name *string) []*cobra.Command {
	sampleOperands := strings.NewReplacer("ROUTER ROUTER", "n3 n7", "ROUTER|--controller", "n3")
	order := func(verb remote.Verb, operands, short string, args cobra.PositionalArgs) *cobra.Command {
		return &cobra.Command{
			Use: strings.TrimSpace(string(verb) + " " + operands), Short: short, Args: args,
			Example: "  copse lab " + strings.TrimSpace(string(verb)+" "+sampleOperands.Replace(operands)),
			RunE: func(_ *cobra.Command, nodes []string) error {
				return callLab(*name, remote.Request{Verb: verb, Nodes: nodes})
			},
		}
	}
	onNodeOrController := func(verb remote.Verb, short string) *cobra.Command {
		var controller bool
		cmd := order(verb, "ROUTER|--controller", short, func(_ *cobra.Command, args []string) error {
			if len(args) > 1 || controller == (len(args) == 1) {
				return errors.New("name one router, or give --controller")
			}
			return nil
		})
		cmd.Flags().BoolVar(&controller, "controller", false, "act on the controller, not on a router")
		return cmd
	}
	return []*cobra.Command{
		newLabExec(name),
		order(remote.Check, "", "Send packets from every router of a kept lab, and show their way", cobra.NoArgs),
		order(remote.Cut, "ROUTER ROUTER", "Silence a link of a kept lab", cobra.ExactArgs(2)),
		order(remote.Heal, "ROUTER ROUTER", "Bring back a link that was cut", cobra.ExactArgs(2)),
		onNodeOrController(remote.Kill, "Pull the plug of a router of a kept lab"),
		onNodeOrController(remote.Revive, "Boot a router that was killed"),
		onNodeOrController(remote.Log, "Print the log of an agent of a kept lab"),
		order(remote.Secret, "", "Print the admin secret of a kept lab, which \"copse node\" needs", cobra.NoArgs),
		order(remote.Stop, "", "End a kept lab", cobra.NoArgs),
	}
}

func newLabExec(name *string) *cobra.Command {
	var client bool
	cmd := &cobra.Command{
		Use:     "exec ROUTER COMMAND [ARGUMENT]...",
		Short:   "Run a command in a router of a kept lab",
		Example: "  copse lab exec n3 ip route show table all",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			argv := args[1:]
			if argv[0] == "--" && len(argv) > 1 {
				argv = argv[1:]
			}
			path, err := findProgram(argv[0])
			if err != nil {
				return err
			}
			dir, _ := os.Getwd() // without one, the command runs where the lab does
			return callLab(*name, remote.Request{
				Verb: remote.Exec, Nodes: args[:1], Client: client,
				Command: remote.Command{Path: path, Args: argv, Dir: dir, Env: os.Environ()},
			})
		},
	}
	cmd.Flags().BoolVar(&client, "client", false, "run it in the router's client, in bridge mode")
	cmd.Flags().SetInterspersed(false)
	return cmd
}

// findProgram also looks where an ordinary user's PATH does not: in a router, every user is root.
func findProgram(name string) (string, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%q is not installed; routers have this machine's programs", name)
}

func callLab(name string, request remote.Request) error {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	status, err := remote.Call(name, request, signals)
	if err == nil && status != 0 {
		return exit.Status(status)
	}
	return err
}

func printLabInvitation(w io.Writer, l *testbed.Lab, name, web string) {
	prefix, status := "copse lab", "copse status"
	if name != defaultLabName {
		prefix += " --name " + shellWord(name)
	}
	if web != api.DefaultAddress {
		status += " --http " + web
	}
	n := l.Nodes[max(slices.IndexFunc(l.Nodes, func(n *testbed.Node) bool { return n.Upstream() != nil }), 0)]
	router := shellWord(string(n.ID))
	fmt.Fprintf(w, "\nThe mesh is yours. The controller's page is at http://%s/\nIn another terminal:\n\n", web)
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "  %s\t# the controller's view\n", status)
	fmt.Fprintf(table, "  %s check\t# the way that packets take\n", prefix)
	if l.Bridged() {
		fmt.Fprintf(table, "  %s exec %s bridge link\t# any command, in a router\n", prefix, router)
		fmt.Fprintf(table, "  %s exec --client %s ping %s\t# or in its client\n", prefix, router, l.TestHost().Addr)
	} else {
		fmt.Fprintf(table, "  %s exec %s ip route show table all\t# any command, in a router\n", prefix, router)
	}
	if parent := n.Upstream(); parent != nil {
		fmt.Fprintf(table, "  %s cut %s %s\t# and heal\n", prefix, router, shellWord(string(parent.ID)))
	}
	fmt.Fprintf(table, "  %s kill %s\t# and revive, and log\n", prefix, router)
	fmt.Fprintf(table, "  %s kill --controller\t# traffic goes on\n", prefix)
	fmt.Fprintf(table, "  %s stop\t# or Ctrl-C here\n", prefix)
	table.Flush()
}

// shellWord makes a user's text safe to print, and to paste into a shell.
func shellWord(text string) string {
	if regexp.MustCompile(`^[\w.:]+(-[\w.:]+)*$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(printable.String(text), "'", `'\''`) + "'"
}
