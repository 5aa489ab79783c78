package operate

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/exit"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

const speedRequestTime = 2 * time.Minute

func newSpeed() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	limit := fmt.Sprintf("for at most %v and %d MB", wire.SpeedTime, wire.SpeedBytes/1_000_000)
	cmd := &cobra.Command{
		Use:   "speed NODE [NODE]",
		Short: "Measure each hop from a router to its gateway, or to another router",
		Long: `Speed fills each hop of the path in turn, one way and then the other, each
` + limit + `. It gives way to users, so it measures what they
leave. The uplink is not tested. It needs the admin secret, and exits with
status 1 if a hop could not be tested.`,
		Example: `  copse speed library
  copse speed library water-tower --json`,
		Args: cobra.RangeArgs(1, 2),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			return completeNodes(&flags, 1)(cmd, args[min(len(args), 1):], typed)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), speedRequestTime)
			defer cancel()
			cmd.PrintErrf("Loading each hop each way, %s.\n", limit)
			var speed *api.Speed
			err := flags.use(func(c api.Client) (err error) {
				speed, err = c.Speed(ctx, api.SpeedOrder{From: args[0], To: strings.Join(args[1:], "")})
				return err
			})
			switch {
			case err != nil:
				return err
			case asJSON:
				err = printJSON(cmd.OutOrStdout(), speed, "  ")
			default:
				printSpeed(cmd.OutOrStdout(), speed)
			}
			if err == nil && slices.ContainsFunc(speed.Hops, func(hop api.HopSpeed) bool { return hop.Untested != "" }) {
				return exit.Status(1)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, as /api/v1/speed gives it")
	flags.register(cmd)
	return cmd
}

func printSpeed(out io.Writer, speed *api.Speed) {
	if len(speed.Hops) == 0 {
		fmt.Fprintf(out, "The path ends at %s, so there is no hop to test.\n", printable.String(speed.From.Name))
		return
	}
	var (
		rows    = [][]string{{"HOP", "FROM", "TO", "OUT", "LOSS", "BACK", "LOSS", "USERS"}}
		notes   []string
		slowest *api.Throughput
		way     string
	)
	for i, hop := range speed.Hops {
		ends := [2]string{printable.String(hop.Link.From.Name), printable.String(hop.Link.To.Name)}
		row := []string{strconv.Itoa(i + 1), ends[0], ends[1]}
		for side, t := range [2]*api.Throughput{hop.Out, hop.Back} {
			if t == nil {
				row = append(row, "-", "-")
				continue
			}
			if row = append(row, throughputCell(t), fmt.Sprintf("%.0f%%", 100*t.Loss)); slowest == nil || t.Mbit < slowest.Mbit {
				slowest, way = t, fmt.Sprintf("from %s to %s", ends[side], ends[1-side])
			}
		}
		users := "-"
		if t := hop.Link.Traffic; t != nil {
			users = display.Figure(t.In + t.Out)
		}
		if rows = append(rows, append(row, users)); hop.Untested != "" {
			notes = append(notes, fmt.Sprintf("Hop %d is not measured: %s.", i+1, printable.String(hop.Untested)))
		}
	}
	display.Columns(out, "rllrrrrr", rows)
	fmt.Fprintf(out, "\nRates are in Mbit/s. The tests sent %.1f MB.\n", float64(speed.Sent)/1e6)
	if slowest != nil {
		fmt.Fprintf(out, "The slowest measured is %s, at %s. Hops that share a channel give less together.\n", way, throughputCell(slowest))
	}
	for _, note := range notes {
		fmt.Fprintln(out, note)
	}
}

func throughputCell(t *api.Throughput) string {
	if t.AtLeast {
		return "over " + display.Figure(t.Mbit)
	}
	return display.Figure(t.Mbit)
}
