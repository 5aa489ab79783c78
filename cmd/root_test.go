package cmd

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/internal/version"
)

func TestEveryHelpHasExamplesWithRealFlags(t *testing.T) {
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			_, call, _ := strings.Cut(line, "copse ")
			call, _, _ = strings.Cut(call, "|")
			call, _, _ = strings.Cut(call, "  ") // a remark follows
			target, args, err := newRoot().Find(strings.Fields(call))
			if err == nil {
				err = target.ParseFlags(args)
			}
			if err != nil {
				t.Errorf("the example %q: %v", line, err)
			}
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(newRoot())
}

func TestVersionAndCompletion(t *testing.T) {
	for _, c := range []struct {
		want string
		args []string
	}{
		{version.String(), []string{"--version"}},
		{"bash", []string{"__complete", "completion", ""}},
		{"undrain", []string{"__complete", "node", "un"}},
		{"balance", []string{"__complete", "plan", "--objective", ""}},
		{"svg", []string{"__complete", "plan", "--format", ""}},
	} {
		var out strings.Builder
		root := newRoot()
		root.SetOut(&out)
		root.SetErr(&out)
		root.SetArgs(c.args)
		if err := root.ExecuteContext(t.Context()); err != nil || !strings.Contains(out.String(), c.want) {
			t.Errorf("%v: got %v and %.200q, want %q", c.args, err, out.String(), c.want)
		}
	}
}
