package operate

import (
	"cmp"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller"
)

const configVariable = "COPSE_CONFIG"

var defaultConfig = filepath.Join(defaultDir, settingsName)

func newController() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Run the controller",
		Long: `The controller enrols agents, plans the mesh from their reports, and serves the
live page, the API and metrics. The mesh keeps running while it is stopped.

Each setting in the file has a flag, and a variable such as COPSE_HOLD_DOWN.
Flags override variables, which override the file.`,
		Example: `  copse controller --config /etc/copse/copse.yaml
  copse controller --config mesh/copse.yaml --backbone-objective hops --backbone-max-hops 6
  COPSE_LOG_LEVEL=debug copse controller`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := configs.Load(cmp.Or(file, os.Getenv(configVariable), defaultConfig), cmd.Flags())
			if err != nil {
				return err
			}
			log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: settings.LogLevel}))
			c, err := controller.New(settings, log)
			if err != nil {
				return err
			}
			return c.Run(cmd.Context())
		},
	}
	cmd.Flags().SortFlags = false
	addConfigFlag(cmd, &file)
	configs.AddFlags(cmd.Flags())
	return cmd
}

func addConfigFlag(cmd *cobra.Command, file *string) {
	cmd.Flags().StringVar(file, "config", "", "the controller's settings `FILE` (default $"+configVariable+", or "+defaultConfig+")")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml")
}
