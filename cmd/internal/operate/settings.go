package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	rolloutInterval = 500 * time.Millisecond
	// rolloutPatience lets the command follow a roll-out through a restart of the controller, or a trial that cuts the operator off.
	rolloutPatience = 90 * time.Second
)

func settingsCommands() []*cobra.Command {
	return []*cobra.Command{
		newConfigure(api.Set, "FLAG=VALUE...", "Change flags of running agents", `Set takes the place of a flag that a router was started with. Repeat FLAG=VALUE for
a list, and give FLAG= for an empty one. A router's own value goes before that
for --all, which also holds for routers that are off or join later.

One router tries the change first, and more as more have kept it. A router that
loses the controller or its gateway, or cuts others off, undoes the change, and
the order is withdrawn. These flags can be set:

`+wrapWords(settableFlags(), 78), `  copse node set --all log-level=debug
  copse node set town-hall uplink-capacity=50 uplink-check=192.0.2.1 uplink-check=192.0.2.2`),
		newConfigure(api.Unset, "FLAG...", "Let routers go by their own flags again", `Unset takes back what was set for one router. With --all it takes the flag back
from every router, however it was set. It is tried and rolled out as set is.`, `  copse node unset --all log-level
  copse node unset town-hall uplink-check`),
		newNodeSettings(),
	}
}

func settableFlags() (names []string) {
	for _, f := range agentflags.Table {
		if f.Reach != agentflags.OnRouter {
			names = append(names, f.Name)
		}
	}
	return names
}

func wrapWords(words []string, width int) string {
	lines := []string{" "}
	for _, word := range words {
		if len(lines[len(lines)-1])+len(word) >= width {
			lines = append(lines, " ")
		}
		lines[len(lines)-1] += " " + word
	}
	return strings.Join(lines, "\n")
}

func newConfigure(action api.Action, words, short, long, example string) *cobra.Command {
	var (
		flags controllerFlags
		order api.SettingsOrder
		wait  bool
	)
	cmd := &cobra.Command{
		Use: string(action) + " NODE|--all " + words, Short: short, Long: long, Example: example, Args: cobra.MinimumNArgs(1),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			if len(args) == 0 && !order.All {
				return completeNodes(&flags, 1)(cmd, args, typed)
			}
			return settableFlags(), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if order.Settings = args; !order.All {
				order.Node, order.Settings = args[0], args[1:]
			}
			if len(order.Settings) == 0 {
				return fmt.Errorf("give a router or --all, and then %s", words)
			}
			outcome, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) (api.Outcome, error) { return c.Configure(ctx, action, order) })
			if err != nil {
				return err
			}
			if fmt.Fprintln(cmd.OutOrStdout(), printable.String(outcome.Text)); outcome.Advice != "" {
				cmd.PrintErrln("warning:", printable.String(outcome.Advice))
			}
			if out, isFile := cmd.OutOrStdout().(*os.File); !cmd.Flags().Changed("wait") {
				wait = isFile && term.IsTerminal(int(out.Fd()))
			}
			if !wait {
				fmt.Fprintln(cmd.OutOrStdout(), "`copse node settings` shows the progress.")
				return nil
			}
			return followRollout(cmd, &flags, outcome.Node)
		},
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&order.All, "all", false, "for every router, in place of NODE")
	cmd.Flags().BoolVar(&wait, "wait", false, "show the progress, and fail unless the routers that are online keep the change (default at a terminal)")
	return cmd
}

// followRollout prints each step of an order for one router or, with no id, for all.
func followRollout(cmd *cobra.Command, flags *controllerFlags, id api.NodeID) error {
	var last string
	for heard := time.Now(); ; {
		settings, err := ask(cmd, flags, api.Client.Settings)
		if err == nil {
			heard = time.Now()
			text, over, failure := progressOf(settings, id)
			if failure != "" {
				return errors.New(printable.String(failure))
			}
			if text != last {
				fmt.Fprintln(cmd.OutOrStdout(), printable.String(text))
			}
			if last = text; over {
				return nil
			}
		} else if time.Since(heard) > rolloutPatience {
			return fmt.Errorf("%w; the order stands, as `copse node settings` shows", err)
		}
		select {
		case <-cmd.Context().Done():
			return errors.New("the roll-out goes on, as `copse node settings` shows")
		case <-time.After(rolloutInterval):
		}
	}
}

func progressOf(settings *api.Settings, id api.NodeID) (text string, over bool, failure string) {
	if rollout := settings.Rollout; id == "" {
		inState := func(state api.SettingsState) bool {
			return slices.ContainsFunc(settings.Routers, func(r api.RouterSettings) bool { return r.State == state })
		}
		switch {
		case rollout.State == api.RolloutWaiting && inState(api.SettingsTrying):
			failure = rollout.Text + "; that router has gone silent, so the roll-out waits"
		case rollout.State == api.RolloutWithdrawn, rollout.State == api.RolloutDone && inState(api.SettingsFailed):
			failure = rollout.Text
		}
		return rollout.Text, rollout.State != api.RolloutRunning, failure
	}
	i := slices.IndexFunc(settings.Routers, func(r api.RouterSettings) bool { return r.ID == id })
	if i < 0 {
		return "", true, "the router is revoked or forgotten"
	}
	r := settings.Routers[i]
	if text, failure = r.Name+": "+settingsState(r), r.Withdrawal; r.State == api.SettingsFailed {
		failure = text
	}
	return text, r.State != api.SettingsQueued && r.State != api.SettingsTrying, failure
}

func settingsState(r api.RouterSettings) string {
	return map[api.SettingsState]string{
		api.SettingsKept: "kept", api.SettingsTrying: "on trial", api.SettingsQueued: "waits its turn", api.SettingsAway: "follows on its return",
		api.SettingsFailed: "failed: " + r.Failure, api.SettingsRefuses: "its owner refuses", api.SettingsUnable: "too old to follow",
	}[r.State]
}

func newNodeSettings() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "settings",
		Short:   "Show what is set from afar, and which routers have it",
		Long:    "Settings shows what is set for all routers and for each, what each has kept, and how a roll-out stands.",
		Example: "  copse node settings\n  copse node settings --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := ask(cmd, &flags, api.Client.Settings)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(cmd.OutOrStdout(), settings, "  ")
			}
			printSettings(cmd.OutOrStdout(), settings)
			return nil
		},
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printSettings(out io.Writer, settings *api.Settings) {
	cell := func(words []string) string {
		if len(words) == 0 {
			return "-"
		}
		return printable.String(strings.Join(words, " "))
	}
	fmt.Fprintf(out, "For all routers: %s\n%s\n\n", cell(settings.Rollout.Settings), printable.String(settings.Rollout.Text))
	rows := [][]string{{"NODE", "STATE", "SET FOR IT ALONE", "KEPT"}}
	for _, r := range settings.Routers {
		rows = append(rows, []string{printable.Short(r.Name, nameColumn), printable.String(settingsState(r)), cell(r.Own), cell(r.Kept)})
	}
	display.Columns(out, "llll", rows)
	for _, r := range settings.Routers {
		if r.Withdrawal != "" {
			fmt.Fprintln(out, "\n"+printable.String(r.Withdrawal))
		}
	}
}
