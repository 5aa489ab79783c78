// Package cmdtest helps to test a family of commands.
package cmdtest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// Root puts commands under a root that, like copse's, leaves errors to its caller.
func Root(commands ...*cobra.Command) *cobra.Command {
	root := &cobra.Command{Use: "copse", SilenceUsage: true, SilenceErrors: true}
	root.AddCommand(commands...)
	return root
}

// WantLines checks that the lines come in this order, whatever their spacing.
func WantLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	rest := regexp.MustCompile(` +`).ReplaceAllString(text, " ")
	for _, line := range lines {
		var found bool
		if _, rest, found = strings.Cut(rest, line); !found {
			t.Fatalf("%q is missing or out of order in:\n%s", line, text)
		}
	}
}
