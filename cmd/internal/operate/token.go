package operate

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	progressInterval = 200 * time.Millisecond
	// lastWordTime is how long the command waits to hear that routers have dropped a retired key.
	lastWordTime = 15 * time.Second
)

func newToken() *cobra.Command {
	token := &cobra.Command{
		Use:   "token",
		Short: "Give the mesh a new key, or see who has it",
		Long: `The token holds the mesh key, which all routers share. After a theft, revoke the
router and rotate the key.`,
		Example: `  copse node revoke stolen-router
  copse token rotate`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	token.AddCommand(newRotate(), newTokenStatus(), newTokenSave())
	return token
}

func newTokenStatus() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show which routers have the latest mesh key",
		Long:    "Status shows which routers have the latest mesh key, and what a rotation waits for.",
		Example: "  copse token status\n  copse token status --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			keys, err := ask(cmd, &flags, api.Client.Keys)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(cmd.OutOrStdout(), keys, "  ")
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s.\n\n", describeProgress(keys))
			return printHolders(cmd.OutOrStdout(), keys, "KEY", func(r api.KeyHolder) string {
				if r.Exposed {
					return "revoked, but may have it; rotate to shut it out"
				}
				return keyStates[r.State]
			})
		},
	}
	flags.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

var keyStates = map[api.KeyState]string{
	api.KeyCurrent: "has it", api.KeyBoth: "has it, and the one before", api.KeyAwaited: "awaited", api.KeyBehind: "gets it on its return",
	api.KeyUnable: "its release cannot rotate", api.KeyPending: "not approved", api.KeyRevoked: "revoked",
}

func newRotate() *cobra.Command {
	var (
		flags    controllerFlags
		rotation api.Rotation
		ranges   []string
		yes      bool
	)
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Give every router a new mesh key, and retire the old one",
		Long: `Rotate lists who will get a new mesh key, sends it to each over its own control
channel, retires the old one, and rewrites the token file. Traffic is untouched.
A router that is off gets the key when it returns. The controller sees the
rotation through even if this command is stopped.

Check the list: a thief may have enrolled a router before the rotation.`,
		Example: `  copse token rotate
  copse token rotate --dry-run
  copse token rotate --add-range 10.65.0.0/16`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, text := range ranges {
				prefix, err := netip.ParsePrefix(text)
				if err != nil {
					return fmt.Errorf("--add-range %q is not a prefix such as 10.65.0.0/16", text)
				}
				rotation.AddRanges = append(rotation.AddRanges, prefix)
			}
			keys, err := startRotation(cmd, &flags, rotation, yes)
			if err != nil || rotation.DryRun {
				return err
			}
			if keys, err = followRotation(cmd, &flags, keys); err != nil {
				return fmt.Errorf("%w; the rotation goes on, as `copse token status` shows", err)
			}
			path, err := saveToken(&flags, keys)
			if err != nil {
				cmd.PrintErrf("warning: the token file was not checked (%v); run `copse token save` on the controller's host\n", err)
				return nil
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Give new routers %s.\n", path)
			return nil
		},
	}
	flags.register(cmd)
	cmd.Flags().StringSliceVar(&ranges, "add-range", nil, "also let routers announce prefixes within `CIDR`; repeatable")
	cmd.Flags().BoolVar(&rotation.DryRun, "dry-run", false, "only show who would get the key")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask, even at a terminal")
	return cmd
}

func startRotation(cmd *cobra.Command, flags *controllerFlags, rotation api.Rotation, yes bool) (*api.Keys, error) {
	request := func(r api.Rotation) (*api.Keys, error) {
		return ask(cmd, flags, func(c api.Client, ctx context.Context) (*api.Keys, error) { return c.Rotate(ctx, r) })
	}
	keys, err := request(api.Rotation{AddRanges: rotation.AddRanges, DryRun: true})
	if err != nil {
		return nil, err
	}
	err = printHolders(cmd.OutOrStdout(), keys, "NEW KEY", func(r api.KeyHolder) string {
		switch {
		case r.State == api.KeyPending || r.State == api.KeyRevoked:
			return "no: " + keyStates[r.State]
		case r.Online:
			return "now"
		}
		return "on its return"
	})
	if err != nil || rotation.DryRun {
		return keys, err
	}
	if in, ok := cmd.InOrStdin().(*os.File); ok && !yes && term.IsTerminal(int(in.Fd())) && !agrees(cmd) {
		return nil, errors.New("nothing was changed")
	}
	rotation.Roster = keys.Roster
	return request(rotation)
}

func agrees(cmd *cobra.Command) bool {
	cmd.PrintErr("\nAre all that get the key yours? [y/N] ")
	typed := make(chan string, 1)
	go func() { // a read must not outlast Ctrl-C
		line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
		typed <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case word := <-typed:
		return word == "y" || word == "yes"
	case <-cmd.Context().Done():
		return false
	}
}

// followRotation prints each step, and outlasts a restart of the controller.
func followRotation(cmd *cobra.Command, flags *controllerFlags, keys *api.Keys) (*api.Keys, error) {
	shown, rotatingAt, answeredAt := "", time.Now(), time.Now()
	fmt.Fprintln(cmd.OutOrStdout())
	for {
		if line := describeProgress(keys); line != shown {
			fmt.Fprintln(cmd.OutOrStdout(), line+".")
			shown = line
		}
		if keys.Rotating {
			rotatingAt = time.Now()
		} else if len(holders(keys, api.KeyBoth, true)) == 0 || time.Since(rotatingAt) > lastWordTime {
			return keys, nil
		}
		select {
		case <-cmd.Context().Done():
			return nil, errors.New("interrupted")
		case <-time.After(progressInterval):
		}
		if next, err := ask(cmd, flags, api.Client.Keys); err == nil {
			keys, answeredAt = next, time.Now()
		} else if time.Since(answeredAt) > requestTime {
			return nil, err
		}
	}
}

func holders(keys *api.Keys, state api.KeyState, onlineOnly bool) (names []string) {
	for _, r := range keys.Routers {
		if r.State == state && (r.Online || !onlineOnly) {
			names = append(names, printable.String(r.Name))
		}
	}
	return names
}

func describeProgress(keys *api.Keys) string {
	const named = 5
	few := func(names []string) string {
		if len(names) > named {
			return display.Quantity(len(names), "router")
		}
		return strings.Join(names, ", ")
	}
	awaited, both, behind := holders(keys, api.KeyAwaited, false), holders(keys, api.KeyBoth, true), holders(keys, api.KeyBehind, false)
	line := fmt.Sprintf("Key %d is on %s", keys.Edition, display.Quantity(len(holders(keys, api.KeyCurrent, false))+len(holders(keys, api.KeyBoth, false)), "router"))
	switch {
	case keys.Edition == 0:
		return "The mesh has the key that it began with"
	case len(awaited) > 0:
		return line + "; waiting for " + few(awaited)
	case keys.Rotating:
		return line + "; the old key still works"
	case len(both) > 0:
		return line + "; the old key is being dropped by " + few(both)
	case len(behind) > 0:
		return line + ", and the old one is retired; still to return and get it: " + few(behind)
	}
	return line + ", and the old one is retired"
}

func printHolders(w io.Writer, keys *api.Keys, heading string, describe func(api.KeyHolder) string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "ROUTER\tID\tFIRST SEEN\t%s\n", heading)
	for _, r := range keys.Routers {
		since := "-"
		if !r.FirstSeen.IsZero() {
			since = r.FirstSeen.Local().Format("2006-01-02 15:04")
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", printable.String(r.Name), printable.String(r.ID), since, describe(r))
	}
	return table.Flush()
}
