package operate

import (
	"context"
	"log/slog"
	"os"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller"
)

// reloadOn has the controller read its settings again at each signal, until ctx ends.
func reloadOn(ctx context.Context, signals <-chan os.Signal, c *controller.Controller, load func() (configs.Settings, error), level *slog.LevelVar) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		_ = c.Reload(func() (configs.Settings, error) { // the controller reports a fault itself
			settings, err := load()
			if err == nil {
				level.Set(settings.LogLevel)
			}
			return settings, err
		})
	}
}
