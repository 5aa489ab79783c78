package operate

import (
	"context"
	"errors"
	"fmt"
	"math"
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
	var query api.EventQuery
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Show what has happened to the mesh, and the reason for each plan",
		Example: `  copse events
  copse events --since 24h --node water-tower
  copse events --follow
  copse events --limit 1000 --json | jq 'select(.kind == "plan")'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if query.Since != "" {
				since, err := api.ParseSince(query.Since, time.Now())
				if err != nil {
					return fmt.Errorf("--since: %w", err)
				}
				if query.Since = since.UTC().Format(time.RFC3339Nano); !cmd.Flags().Changed("limit") {
					limit = math.MaxInt32
				}
			}
			events, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) ([]api.Event, error) {
				return c.FindEvents(ctx, query, uint64(max(limit, 1))) // the last one says where to follow from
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
			return flags.use(func(client api.Client) error { return followEvents(cmd, client, query, last, show) })
		},
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on showing events as they happen, across restarts of the controller")
	cmd.Flags().UintVarP(&limit, "limit", "n", 50, "show the last `N` events; with --since, the default is all")
	cmd.Flags().StringVar(&query.Since, "since", "", "show events from `WHEN`: an age such as 24h or 7d, or a time such as 2026-03-01T18:00")
	cmd.Flags().StringVar(&query.Node, "node", "", "show the events that concern the router `NODE`")
	_ = cmd.RegisterFlagCompletionFunc("node", completeNodes(&flags, 1)) // the flag exists
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each event as a line of JSON")
	flags.register(cmd)
	return cmd
}

func followEvents(cmd *cobra.Command, client api.Client, query api.EventQuery, last uint64, show func(api.Event) error) error {
	ctx, warned := cmd.Context(), false
	for {
		var showErr error
		err := client.Follow(ctx, query, last, func(e api.Event) error {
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
