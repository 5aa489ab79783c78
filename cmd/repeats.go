package cmd

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// refuseRepeats finds a flag that takes one value and is given two, of which the parser would drop the first.
// It sets no flag, and leaves all other faults to the command.
func refuseRepeats(root *cobra.Command, args []string) (refusal error) {
	cmd, args, _ := root.Find(args)
	if cmd == nil || cmd.DisableFlagParsing {
		return nil
	}
	cmd.InitDefaultHelpFlag() // which also brings in the flags that it inherits
	given := map[string]string{}
	_ = cmd.Flags().ParseAll(args, func(flag *pflag.Flag, value string) error {
		switch flag.Value.(type) {
		case pflag.SliceValue, interface{ Repeatable() }:
			return nil
		}
		if first, repeated := given[flag.Name]; repeated && first != value && refusal == nil {
			refusal = fmt.Errorf("--%s takes one value, but is given %q and %q", flag.Name, first, value)
		}
		given[flag.Name] = value
		return nil
	})
	return refusal
}
