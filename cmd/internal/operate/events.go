package operate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

func newEvents() *cobra.Command {
	var flags controllerFlags
	var follow, asJSON bool
	var limit uint
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Show what has happened to the mesh, and the reason for each plan",
		Example: `  copse events
  copse events --follow
  copse events --limit 1000 --json | jq 'select(.kind == "plan")'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			events, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) ([]api.Event, error) {
				return c.Events(ctx, int(min(max(limit, 1), 1<<30))) // the last one says where to follow from
			})
			if err != nil {
				return err
			}
			show := func(e api.Event) error {
				if asJSON {
					return printJSON(cmd.OutOrStdout(), e, "")
				}
				_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s  %-10s  %s\n",
					e.Time.Local().Format(time.DateTime+".000"), printable.String(e.Kind), printable.String(e.Text))
				return err
			}
			var last uint64
			for _, e := range events {
				if last = e.Number; limit > 0 {
					if err := show(e); err != nil {
						return err
					}
				}
			}
			if !follow {
				return nil
			}
			return flags.use(func(client api.Client) error { return followEvents(cmd, client, last, show) })
		},
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on showing events as they happen, across restarts of the controller")
	cmd.Flags().UintVarP(&limit, "limit", "n", 50, "show the last `N` events")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each event as a line of JSON")
	flags.register(cmd)
	return cmd
}

func followEvents(cmd *cobra.Command, client api.Client, last uint64, show func(api.Event) error) error {
	ctx, warned := cmd.Context(), false
	for {
		var showErr error
		err := client.Follow(ctx, last, func(e api.Event) error {
			last, warned, showErr = e.Number, false, show(e)
			return showErr
		})
		// A proxy answers 502 for a controller that is restarting.
		if refusal, _ := errors.AsType[*api.Error](err); showErr != nil || refusal != nil && refusal.Code < http.StatusInternalServerError {
			return err
		}
		if !warned && ctx.Err() == nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "copse: lost the controller; waiting for it")
			warned = true
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Second):
		}
	}
}
