package operate

import (
	"context"
	"errors"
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
)

func newPath() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	var since string
	cmd := &cobra.Command{
		Use:   "path NODE [NODE]",
		Short: "Follow a router's packets to the Internet, or to another router",
		Long: `Path shows each hop that packets take, by what the agents have in their kernels,
then the bottleneck, and why the plan chose that path. The columns are those of
"copse links". It exits with status 1 if the packets do not arrive.

With --since, it then lists what has changed on that path, up to 30 days back: moves,
outages, and links that have become better or worse.`,
		Example: `  copse path library
  copse path library --since 24h
  copse path library water-tower --json`,
		Args: cobra.RangeArgs(1, 2),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
			return completeNodes(&flags, 1)(cmd, args[min(len(args), 1):], typed)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			age, err := ageOf(since, time.Now())
			if err != nil {
				return err
			}
			path, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) (*api.Path, error) {
				return c.PathSince(ctx, args[0], strings.Join(args[1:], ""), age)
			})
			switch {
			case err != nil:
				return err
			case age != "" && path.Past == nil:
				return errors.New("--since: this controller keeps no history; upgrade it")
			case asJSON:
				err = printJSON(cmd.OutOrStdout(), path, "  ")
			default:
				printPath(cmd.OutOrStdout(), path)
			}
			if err == nil && !path.Arrives {
				return exit.Status(1)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, as /api/v1/path gives it")
	cmd.Flags().StringVar(&since, "since", "", "also show what has changed since `WHEN`: an age such as 24h or 7d, or a time such as 2026-03-01T18:00")
	flags.register(cmd)
	return cmd
}

func printPath(out io.Writer, path *api.Path) {
	from, to := printable.String(path.From.Name), "the Internet"
	if path.To != nil {
		to = printable.String(path.To.Name)
	}
	if path.Arrives {
		fmt.Fprintf(out, "From %s to %s: %s, cost %.2f\n", from, to, display.Quantity(len(path.Hops), "hop"), path.Cost)
	} else {
		fmt.Fprintf(out, "No path is known from %s to %s\n", from, to)
	}
	rows := [][]string{slices.Concat([]string{"HOP"}, linkHeadings, []string{"BY"})}
	for i, hop := range path.Hops {
		by := strings.Join(append([]string{string(hop.By)}, hop.Faults...), ", ")
		rows = append(rows, slices.Concat([]string{strconv.Itoa(i + 1)}, linkCells(hop.LinkSummary), []string{printable.String(by)}))
	}
	if g := path.Gateway; g != nil {
		uplink := api.LinkSummary{From: api.LinkEnd{Name: g.Name}, To: api.LinkEnd{Name: "Internet"}, Capacity: g.Capacity, Traffic: g.Traffic}
		rows = append(rows, slices.Concat([]string{""}, linkCells(uplink), []string{"uplink"}))
	}
	if len(rows) > 1 {
		fmt.Fprintln(out)
		display.Columns(out, "r"+linkAlignment+"l", rows)
	}
	fmt.Fprintln(out)
	switch {
	case path.Bottleneck != nil:
		fmt.Fprintf(out, "Bottleneck: %s.\n", printable.String(path.Bottleneck.Text))
	case path.Arrives && len(path.Hops) > 0:
		fmt.Fprintln(out, "Bottleneck: none is seen now, and no capacity is known.")
	}
	fmt.Fprintf(out, "Why: %s.\n", printable.String(path.Reason))
	if path.Past != nil {
		printPast(out, path.Past)
	}
}
