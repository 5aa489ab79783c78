package operate

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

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
Flags override variables, which override the file. SIGHUP reloads the file, and
keeps the old settings if the new ones are bad.`,
		Example: `  copse controller --config /etc/copse/copse.yaml
  copse controller --config mesh/copse.yaml --backbone-objective hops --backbone-max-hops 6
  COPSE_LOG_LEVEL=debug copse controller`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangUps := make(chan os.Signal, 1)
			signal.Notify(hangUps, syscall.SIGHUP)
			defer signal.Stop(hangUps)
			load := func() (configs.Settings, error) {
				return configs.Load(cmp.Or(file, os.Getenv(configVariable), defaultConfig), cmd.Flags())
			}
			settings, err := load()
			if err != nil {
				return err
			}
			var level slog.LevelVar
			level.Set(settings.LogLevel)
			log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: &level}))
			c, err := controller.New(settings, log)
			if err != nil {
				return err
			}
			ctx, stop := context.WithCancel(cmd.Context())
			defer stop()
			go reloadOn(ctx, hangUps, c, load, &level)
			return c.Run(ctx)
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
