//go:build !linux

package lab

import (
	"errors"

	"github.com/spf13/cobra"
)

func newLab(meshReader) *cobra.Command {
	return &cobra.Command{
		Use:                "lab",
		Short:              "Run a whole mesh on this machine (Linux only)",
		DisableFlagParsing: true,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("the lab is made of Linux network namespaces; run it in a Linux virtual machine")
		},
	}
}
