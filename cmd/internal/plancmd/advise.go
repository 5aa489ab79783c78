package plancmd

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

// adviceSearchFlags are those of a plan's search that mean something to advice.
var adviceSearchFlags = []string{"objective", "time", "iterations", "seed", "weak-link", "drain", "pin"}

var adviceFormats = []string{"table", "json", "html"}

// Advise is `copse advise`. Live adds the flags that find a controller, and returns the way to ask it.
func Advise(live func(*cobra.Command) func(progress func(float64)) (*compute.Advice, error)) *cobra.Command {
	var (
		input       planInput
		search      searchFlags
		format      string
		all, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "advise [FILE|- [FILE]]",
		Short: "Say where the next gateway, link or radio should go",
		Long: `Advise tries changes to a mesh, and ranks them by the fair rate: what a router
gets when all are busy, as "copse plan --objective throughput" gives it. It lists
sites for a gateway, links worth mending or a radio of their own, and new links
that would remove single points of failure. Each is judged alone.

It reads the files that "copse plan" does. With none, it asks the controller.`,
		Example: `  copse advise
  copse advise meshviewer.json --link-type wifi,other
  copse advise mesh.json --gateway school     # and after that one?
  copse advise mesh.json --format json
  copse advise mesh.json --format html > advice.html`,
		Args: cobra.MaximumNArgs(2),
	}
	f := cmd.Flags()
	f.SortFlags = false
	input.register(cmd)
	search.registerForAdvice(cmd)
	forFiles := flagNames(f)
	ask := live(cmd)
	forLive := flagNames(f)[len(forFiles):]
	f.StringVar(&format, "format", "table", "print the advice as `FORMAT`: table, json, or for a file html")
	f.BoolVar(&asJSON, "json", false, "the same as --format json")
	f.BoolVar(&all, "all", false, "table: list ten of each kind, not five")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(adviceFormats, cobra.ShellCompDirectiveNoFileComp))

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if asJSON {
			format = "json"
		}
		if !slices.Contains(adviceFormats, format) {
			return fmt.Errorf("unknown format %q; use one of %s", format, strings.Join(adviceFormats, ", "))
		}
		if format == "html" && len(args) == 0 {
			return errors.New("--format html needs a FILE; the live page draws the live mesh's advice")
		}
		if i := slices.IndexFunc(forFiles, f.Changed); i >= 0 && len(args) == 0 {
			return fmt.Errorf("--%s needs a FILE; the live mesh's is at /api/v1/topology", forFiles[i])
		}
		if i := slices.IndexFunc(forLive, f.Changed); i >= 0 && len(args) > 0 {
			return fmt.Errorf("--%s is for the live mesh; give it or a FILE", forLive[i])
		}
		var (
			advice *compute.Advice
			file   mapToAdvise
		)
		progress, done := adviceProgress(cmd.ErrOrStderr())
		if len(args) == 0 {
			advice, err = ask(progress)
		} else if file, err = readMapToAdvise(cmd, args, &input, &search); err == nil {
			advice, err = file.advise(cmd.Context(), progress)
		}
		if done(); err != nil {
			return err
		}
		if cmd.Context().Err() != nil {
			cmd.PrintErrln("warning: the search was cut short, so the ranking is rough")
		}
		switch format {
		case "table":
			writeAdvice(cmd.OutOrStdout(), advice, all)
			return nil
		case "html":
			return file.writePage(cmd.Context(), cmd.OutOrStdout(), advice)
		}
		encoded, err := json.MarshalIndent(advice, "", "  ")
		if err == nil {
			_, err = cmd.OutOrStdout().Write(append(printable.JSON(encoded), '\n'))
		}
		return err
	}
	return cmd
}

func flagNames(flags *pflag.FlagSet) (names []string) {
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

// registerForAdvice takes every flag of a plan's search, so that those which do not apply can be refused with the reason.
func (s *searchFlags) registerForAdvice(cmd *cobra.Command) {
	f, others := cmd.Flags(), flagNames(cmd.Flags())
	s.register(cmd)
	for _, name := range flagNames(f)[len(others):] {
		f.Lookup(name).Hidden = name == "objective" || !slices.Contains(adviceSearchFlags, name)
	}
	f.Lookup("time").Usage, f.Lookup("time").DefValue = "spend about this much processor time, over all cores", "5s"
	f.Lookup("iterations").Usage = "or about as much as a hundred plans of `N` steps"
}

// mapToAdvise is a file's mesh, of which the removed nodes do not count.
type mapToAdvise struct {
	title   string
	whole   *topology.Graph
	removed []topology.NodeID
	opts    compute.Options
}

func readMapToAdvise(cmd *cobra.Command, paths []string, input *planInput, search *searchFlags) (m mapToAdvise, err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if f.Hidden && (f.Name != "objective" || f.Value.String() != "throughput") {
			err = fmt.Errorf("--%s %s does not apply to advice, which always plans for throughput", f.Name, printable.String(f.Value.String()))
		}
	})
	if err != nil {
		return m, err
	}
	if m.opts, err = search.options(cmd.Flags()); err != nil {
		return m, err
	}
	if !cmd.Flags().Changed("time") {
		m.opts.Time = 0 // a plan's default is too short
	}
	if m.whole, m.removed, err = input.read(cmd, paths...); err != nil {
		return m, err
	}
	m.title = titleOf(m.whole, paths[0])
	return m, search.checkNames(m.whole)
}

func (m mapToAdvise) advise(ctx context.Context, progress func(float64)) (*compute.Advice, error) {
	m.opts.Progress = func(p compute.Progress) { progress(float64(p.Part) / float64(p.Parts)) }
	return compute.Advise(ctx, withoutNodes(m.whole, m.removed), m.opts)
}

// writePage draws the advice on a brief plan of the mesh as it is, which is a tree if there is no gateway.
func (m mapToAdvise) writePage(ctx context.Context, w io.Writer, advice *compute.Advice) error {
	const briefly = 500 * time.Millisecond
	if m.opts.Objective = "throughput"; m.opts.Iterations == 0 {
		m.opts.Time = min(cmp.Or(m.opts.Time, briefly), briefly)
	}
	if !slices.ContainsFunc(m.whole.Nodes, func(n topology.Node) bool { return n.Gateway }) {
		m.opts.Objective = "mab"
	}
	a, err := solveAnswer(context.WithoutCancel(ctx), m.whole, m.removed, m.opts)
	if err != nil {
		return err
	}
	page := a.page(m.title)
	page.Study.Advice = advice
	return page.Write(w)
}

// adviceProgress keeps one line up to date on a terminal, and done wipes it. Elsewhere it adds a line now and then.
func adviceProgress(w io.Writer) (update func(float64), done func()) {
	const wipe = "\r\x1b[K"
	every, format, wipes := time.Second, "trying changes: %.0f%%\n", ""
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		every, format, wipes = 100*time.Millisecond, wipe+strings.TrimSpace(format), wipe
	}
	last := time.Now()
	return func(share float64) {
		if time.Since(last) >= every {
			last = time.Now()
			fmt.Fprintf(w, format, 100*share)
		}
	}, func() { fmt.Fprint(w, wipes) }
}
