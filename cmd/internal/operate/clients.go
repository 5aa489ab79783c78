package operate

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

func newClients() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "clients [MAC|ADDRESS]",
		Short: "List each router's clients, or find one, in bridge mode",
		Long: `Clients asks every router, so the answer is of this moment, and the controller keeps
none of it. A client is a host that a router has heard on one of its ports within
the bridge's ageing time, which is 5 minutes by default. It needs the admin secret.
For the counts alone, "copse status" asks nothing of the mesh.`,
		Example: `  copse clients
  copse clients 10.9.3.17
  copse clients 02:07:00:00:00:2a --json | jq -r '.clients[].node_name'`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			find := strings.Join(args, "")
			list, err := ask(cmd, &flags, func(c api.Client, ctx context.Context) (*api.ClientList, error) { return c.Clients(ctx, find) })
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), list, "  ")
			case find != "":
				return printFound(cmd.OutOrStdout(), list, find)
			}
			printClients(cmd.OutOrStdout(), list)
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, as /api/v1/clients gives it")
	flags.register(cmd)
	return cmd
}

func printClients(out io.Writer, list *api.ClientList) {
	fmt.Fprintf(out, "%s on %s\n\n", display.Quantity(len(list.Clients), "client"), display.Quantity(len(list.Nodes), "router"))
	rows := [][]string{{"NODE", "CLIENTS"}}
	for _, n := range list.Nodes {
		count := strconv.Itoa(n.Clients)
		if n.Unknown != "" {
			count = "unknown: " + printable.String(n.Unknown)
		}
		rows = append(rows, []string{printable.Short(n.Name, nameColumn), count})
	}
	if display.Columns(out, "ll", rows); len(list.Clients) > 0 {
		fmt.Fprintln(out)
		printStations(out, list.Clients)
	}
}

func printFound(out io.Writer, list *api.ClientList, find string) error {
	if len(list.Clients) > 0 {
		printStations(out, list.Clients)
		return nil
	}
	var unknown strings.Builder
	for _, n := range list.Nodes {
		if n.Unknown != "" {
			fmt.Fprintf(&unknown, "; it may be on %s, as %s", printable.Short(n.Name, nameColumn), printable.String(n.Unknown))
		}
	}
	return fmt.Errorf("no router has lately heard the client %s%s", find, &unknown)
}

func printStations(out io.Writer, stations []api.Station) {
	rows := [][]string{{"MAC", "NODE", "PORT", "SEGMENT", "ADDRESSES"}}
	for _, c := range stations {
		addresses := make([]string, len(c.Addresses))
		for i, address := range c.Addresses {
			addresses[i] = printable.String(address.String())
		}
		rows = append(rows, []string{
			printable.String(c.MAC), printable.Short(c.NodeName, nameColumn), printable.Short(c.Port, nameColumn),
			printable.String(cmp.Or(c.Segment, "-")), cmp.Or(strings.Join(addresses, " "), "-"),
		})
	}
	if !slices.ContainsFunc(stations, func(c api.Station) bool { return c.Segment != "" }) {
		for i := range rows {
			rows[i] = slices.Delete(rows[i], 3, 4)
		}
	}
	display.Columns(out, strings.Repeat("l", len(rows[0])), rows)
}

// clientsCell is a router's count in the status.
func clientsCell(n api.Node) string {
	if n.Clients == nil {
		return "-"
	}
	return strconv.Itoa(*n.Clients)
}
