package operate

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copse-mesh/copse/internal/api"
)

func newBackup() *cobra.Command {
	var flags controllerFlags
	cmd := &cobra.Command{
		Use:   "backup FILE|-",
		Short: "Copy the store of a running controller",
		Long: `Backup writes a consistent copy of the store: nodes, topology, plan, events, and
the choices made with "copse node". To restore it, stop the controller and put
the copy in the store's place.

The copy holds no secret. Keep the files that "copse init" wrote as well.`,
		Example: `  copse backup copse-$(date +%F).db
  copse backup - --config mesh/copse.yaml | gzip > copse.db.gz`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.use(func(client api.Client) error {
				if args[0] != "-" {
					return backUpToFile(cmd, client, args[0])
				}
				if out, ok := cmd.OutOrStdout().(*os.File); ok && term.IsTerminal(int(out.Fd())) {
					return errors.New("the store is not text; name a file, or redirect the output")
				}
				return client.Backup(cmd.Context(), cmd.OutOrStdout())
			})
		},
	}
	flags.register(cmd)
	return cmd
}

// backUpToFile makes the file appear whole or not at all.
func backUpToFile(cmd *cobra.Command, client api.Client, path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists, and a backup replaces nothing; choose another name", path)
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".copse-backup")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(client.Backup(cmd.Context(), draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Wrote", path)
	return nil
}
