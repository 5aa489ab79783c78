package cli

import (
	"encoding/json"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// planOutput holds the flags that say how to show a plan.
type planOutput struct {
	format string
}

func (out *planOutput) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&out.format, "format", "table", "table or json")
}

// check runs before the search, so that a slip wastes no time.
func (out *planOutput) check() error {
	if out.format != "table" && out.format != "json" {
		return fmt.Errorf("unknown format %q; use table or json", out.format)
	}
	return nil
}

func (out *planOutput) write(cmd *cobra.Command, mesh *topology.Graph, plan *compute.Plan, _ compute.Options) error {
	if out.format == "json" {
		enc := json.NewEncoder(cmd.OutOrStdout())
		enc.SetIndent("", "  ")
		return enc.Encode(plan)
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s by %s: %g\n\nNODE\tPARENT\tBACKUPS\n", plan.Objective, plan.Algorithm, plan.Value)
	for _, n := range mesh.Nodes {
		fmt.Fprintf(w, "%q\t%q\t%q\n", n.ID, plan.Parents[n.ID], plan.Backups[n.ID])
	}
	return w.Flush()
}
