package plancmd

import (
	"cmp"
	"encoding/json"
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
)

// adviceSearchFlags are those of a plan's search that mean something to advice.
var adviceSearchFlags = []string{"objective", "time", "iterations", "seed", "weak-link", "drain", "pin"}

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
  copse advise mesh.json --format json`,
		Args: cobra.MaximumNArgs(2),
	}
	f := cmd.Flags()
	f.SortFlags = false
	input.register(cmd)
	search.registerForAdvice(cmd)
	forFiles := flagNames(f)
	ask := live(cmd)
	forLive := flagNames(f)[len(forFiles):]
	f.StringVar(&format, "format", "table", "print the advice as `FORMAT`: table or json")
	f.BoolVar(&asJSON, "json", false, "the same as --format json")
	f.BoolVar(&all, "all", false, "table: list ten of each kind, not five")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions([]string{"table", "json"}, cobra.ShellCompDirectiveNoFileComp))

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if format != "table" && format != "json" {
			return fmt.Errorf("unknown format %q; use table or json", format)
		}
		if i := slices.IndexFunc(forFiles, f.Changed); i >= 0 && len(args) == 0 {
			return fmt.Errorf("--%s needs a FILE; the live mesh's is at /api/v1/topology", forFiles[i])
		}
		if i := slices.IndexFunc(forLive, f.Changed); i >= 0 && len(args) > 0 {
			return fmt.Errorf("--%s is for the live mesh; give it or a FILE", forLive[i])
		}
		var advice *compute.Advice
		progress, done := adviceProgress(cmd.ErrOrStderr())
		if len(args) == 0 {
			advice, err = ask(progress)
		} else {
			advice, err = adviseOnFile(cmd, args, &input, &search, progress)
		}
		if done(); err != nil {
			return err
		}
		if cmd.Context().Err() != nil {
			cmd.PrintErrln("warning: the search was cut short, so the ranking is rough")
		}
		if format == "table" && !asJSON {
			writeAdvice(cmd.OutOrStdout(), advice, all)
			return nil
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

func adviseOnFile(cmd *cobra.Command, paths []string, input *planInput, search *searchFlags, progress func(float64)) (_ *compute.Advice, err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if f.Hidden && (f.Name != "objective" || f.Value.String() != "throughput") {
			err = fmt.Errorf("--%s %s does not apply to advice, which always plans for throughput", f.Name, printable.String(f.Value.String()))
		}
	})
	opts, wrong := search.options(cmd.Flags())
	if err = cmp.Or(err, wrong); err != nil {
		return nil, err
	}
	if !cmd.Flags().Changed("time") {
		opts.Time = 0 // a plan's default is too short
	}
	mesh, removed, err := input.read(cmd, paths...)
	if err != nil {
		return nil, err
	}
	if err := search.checkNames(mesh); err != nil {
		return nil, err
	}
	opts.Progress = func(p compute.Progress) { progress(float64(p.Part) / float64(p.Parts)) }
	return compute.Advise(cmd.Context(), withoutNodes(mesh, removed), opts)
}

// adviceProgress keeps one line up to date on a terminal, and done wipes it. Elsewhere it adds a line now and then.
func adviceProgress(w io.Writer) (update func(float64), done func()) {
	const wipe = "\r\x1b[K"
	every, format, wipes := 2*time.Second, "trying changes: %.0f%%\n", ""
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
