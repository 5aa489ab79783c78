// Package benchcmd is `copse bench`, which repeats the papers' experiments.
package benchcmd

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// Command is `copse bench`.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Repeat the papers' experiments, and time the planner",
		Example: `  copse bench bridges --nodes 30,100
  copse bench forest
  copse bench speed`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newBenchBridges(), newBenchPaths(), newBenchTabu(), newBenchForest(), newBenchDiameter(), newBenchDegree(), newBenchSpeed())
	return cmd
}

// experiment is the flags that the planner's benchmarks share, and a way to run
// many plans that keeps only the first error.
type experiment struct {
	runs, iterations int
	nodes            []int
	seed             uint64

	cmd *cobra.Command
	err error
}

// command makes a subcommand whose flags default to e's values.
func (e *experiment) command(name, short, long string, run func()) *cobra.Command {
	e.cmd = &cobra.Command{
		Use: name, Short: short, Long: long, Args: cobra.NoArgs,
		Example: fmt.Sprintf("  copse bench %s\n  copse bench %[1]s --nodes 100 --runs 3", name),
		RunE: func(*cobra.Command, []string) error {
			if e.runs < 1 || e.iterations < 1 {
				return errors.New("--runs and --iterations must be at least 1")
			}
			if len(e.nodes) == 0 || slices.Min(e.nodes) < 9 || slices.Max(e.nodes) > 100_000 {
				return errors.New("--nodes must lie between 9 and 100000")
			}
			run()
			return e.err
		},
	}
	f := e.cmd.Flags()
	f.IntVar(&e.runs, "runs", e.runs, "random meshes for each row")
	f.IntSliceVar(&e.nodes, "nodes", e.nodes, "sizes of mesh")
	f.IntVar(&e.iterations, "iterations", e.iterations, "budget of each search")
	f.Uint64Var(&e.seed, "seed", 1, "seed of the first mesh")
	return e.cmd
}

// solve returns a plan and the time that it took. After an error, the plan is empty.
func (e *experiment) solve(mesh *topology.Graph, opts compute.Options) (*compute.Plan, time.Duration) {
	if e.err != nil {
		return &compute.Plan{}, 0
	}
	if opts.Time == 0 {
		opts.Iterations = e.iterations
	}
	began := time.Now()
	plan, err := compute.Solve(e.cmd.Context(), mesh, opts)
	// An interrupted search has a plan, but not one to report.
	if e.err = errors.Join(err, e.cmd.Context().Err()); e.err != nil {
		return &compute.Plan{}, 0
	}
	return plan, time.Since(began)
}

// row prints a line as soon as it is known.
func (e *experiment) row(format string, args ...any) {
	if e.err == nil {
		_, e.err = fmt.Fprintf(e.cmd.OutOrStdout(), format+"\n", args...)
	}
}

// sample is a series of measurements.
type sample []float64

func (s *sample) add(x float64) { *s = append(*s, x) }

func (s sample) mean() (mean float64) {
	for _, x := range s {
		mean += x / float64(len(s))
	}
	return mean
}

// quantile returns the value that the given share of the measurements do not exceed.
func (s sample) quantile(share float64) float64 {
	if len(s) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(s))[min(int(share*float64(len(s))), len(s)-1)]
}
