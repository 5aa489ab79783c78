// Package plancmd is `copse plan`: it reads a map, plans it, and prints the plan.
package plancmd

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
)

// Command is `copse plan`.
func Command() *cobra.Command {
	var (
		input  planInput
		search searchFlags
		output planOutput
		radios systemFlags
	)
	cmd := &cobra.Command{
		Use:   "plan FILE|- [FILE]",
		Short: "Plan the trees for a mesh in a file",
		Long: `Plan reads a mesh, chooses a parent for every router, and compares the result
with shortest paths. It reads NetJSON, meshviewer.json, graph.json with nodes.json,
networkx JSON, GeoJSON, GraphML, GML, DOT, olsrd's jsoninfo and txtinfo,
batadv-vis, and CSV with the columns source, target and cost.

` + objectivesHelp() + `
A plan breaks a constraint sooner than leave a router out. It is printed all
the same, and the exit status is 1 unless only fairness or a drain gave way.`,
		Example: `  copse plan mesh.json
  copse plan mesh.json --objective mab --time 5s
  copse plan mesh.json --objective balance --gateway town-hall --gateway school
  copse plan mesh.json --format json > plan.json
  copse plan mesh.json --planner ./my-planner.py
  copse plan mesh.json --without water-tower
  copse plan meshviewer.json --link-type wifi,other --format svg > plan.svg
  copse plan mesh.json --format html > plan.html
  batadv-vis -f jsondoc | copse plan -`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			opts, err := search.options(cmd.Flags())
			if err != nil {
				return err
			}
			if err := output.check(); err != nil {
				return err
			}
			input.expectGateway = opts.Objective == ""
			mesh, removed, err := input.read(cmd, args...)
			if err != nil {
				return err
			}
			if err := search.checkNames(mesh); err != nil {
				return err
			}
			if mesh, err = radios.apply(mesh, removed, opts); err != nil {
				return err
			}
			var done func()
			opts.Progress, done = progressLine(cmd.ErrOrStderr())
			answer, err := solveAnswer(cmd.Context(), mesh, removed, opts)
			done()
			if errors.Is(err, compute.ErrNoGateway) {
				return fmt.Errorf("%w; name one with --gateway ID, or use a tree objective such as mab", err)
			} else if err != nil {
				return err
			}
			if output.format == "table" || output.format == "html" {
				if err := answer.addBackbone(cmd.Context(), opts); err != nil {
					return err
				}
			}
			if err := output.write(cmd.OutOrStdout(), args[0], answer); err != nil {
				return err
			}
			return reportBreaches(cmd.ErrOrStderr(), answer.plan)
		},
	}
	cmd.Flags().SortFlags = false
	input.register(cmd)
	output.register(cmd)
	search.register(cmd)
	radios.register(cmd)
	return cmd
}

func objectivesHelp() string {
	var b strings.Builder
	b.WriteString("Objectives and their algorithms, the default first:\n")
	for _, o := range compute.Objectives() {
		var names []string
		for _, a := range o.Algorithms {
			names = append(names, a.Name)
		}
		fmt.Fprintf(&b, "  %-9s %s\n  %-9s   %s\n", o.Name, o.Summary, "", strings.Join(names, ", "))
	}
	return b.String()
}

// reportBreaches warns of what the plan lacks, and fails where a hard constraint is broken.
func reportBreaches(w io.Writer, plan *compute.Plan) error {
	const shown = 5
	for _, warning := range plan.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
	if n := len(plan.Unreachable); n > 0 {
		fmt.Fprintf(w, "warning: no path to a gateway for %d of %d nodes, such as %q\n", n, len(plan.Parents), plan.Unreachable[0])
	}
	var failure error
	count := 0
	for _, b := range plan.Breaches {
		if failure == nil && b.Constraint != "fairness" && b.Constraint != "drained" {
			failure = errors.New(b.Message)
		} else if count++; count <= shown {
			fmt.Fprintln(w, "warning:", b.Message)
		}
	}
	if count > shown {
		fmt.Fprintf(w, "warning: and %d more; --format json lists every breach\n", count-shown)
	}
	return failure
}
