package operate

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

func newLinks() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "links [NODE]",
		Short: "List the mesh's links, the worst first",
		Long: `Links lists those that are down, then those with a fault, then those that only one
end reports, then the rest by cost. Each figure is the worse of the two ends', and
a dash is unknown. With a router's name or id, it lists only that router's links.
Two routers may have several, such as a cable and a radio, each with its own row.

COST is 1 for a perfect link. RTT is the round trip, in ms, and SIGNAL is in dBm.
A radio's RATE, the CAPACITY that is left of it, and the traffic OUT of and IN to
the first router are in Mbit/s.`,
		Example: `  copse links | head
  copse links water-tower
  copse links --json | jq '.[] | select(.forest and .loss > 0.1)'`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeNodes(&flags, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			links, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) ([]api.LinkSummary, error) {
				return c.Links(ctx, strings.Join(args, ""))
			})
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), links, "  ")
			}
			printLinks(cmd.OutOrStdout(), links)
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, as /api/v1/links gives it")
	flags.register(cmd)
	return cmd
}

func printLinks(out io.Writer, links []api.LinkSummary) {
	if len(links) == 0 {
		fmt.Fprintln(out, "No links. On a router, `copse-agent check` may say why.")
		return
	}
	rows := [][]string{append(slices.Clone(linkHeadings), "STATE")}
	for _, l := range links {
		rows = append(rows, append(linkCells(l), linkState(l)))
	}
	display.Columns(out, linkAlignment+"l", rows)
}

var linkHeadings = []string{"FROM", "TO", "COST", "LOSS", "RTT", "SIGNAL", "RATE", "CAPACITY", "OUT", "IN"}

const linkAlignment = "llrrrrrrrr"

func linkCells(l api.LinkSummary) []string {
	loss := "-"
	if l.Loss != nil {
		loss = fmt.Sprintf("%.0f%%", *l.Loss*100)
	}
	in, out := trafficCells(l.Traffic)
	return []string{
		linkEnd(l.From), linkEnd(l.To), ifKnown("%.2f", l.Cost), loss, ifKnown("%.1f", l.RoundTrip),
		ifKnown("%.0f", float64(l.Signal)), ifKnown("%.1f", l.BitRate), ifKnown("%.1f", l.Capacity), out, in,
	}
}

func linkEnd(end api.LinkEnd) string {
	name := printable.Short(end.Name, nameColumn)
	if end.Interface == "" {
		return name
	}
	return fmt.Sprintf("%s (%s)", name, printable.Short(end.Interface, nameColumn))
}

func linkState(l api.LinkSummary) string {
	var words []string
	if l.State != api.LinkUp {
		words = append(words, string(l.State))
	}
	if !l.DownSince.IsZero() {
		words[0] += " for " + printable.Span(time.Since(l.DownSince))
	}
	words = append(words, l.Faults...)
	if l.Backbone {
		words = append(words, "backbone")
	}
	if l.Forest {
		words = append(words, "forest")
	}
	return printable.String(cmp.Or(strings.Join(words, ", "), "spare"))
}

func ifKnown(format string, x float64) string {
	if x == 0 {
		return "-"
	}
	return fmt.Sprintf(format, x)
}
