package agent

import (
	"log/slog"
	"sync/atomic"

	"github.com/copse-mesh/copse/agent/internal/logging"
)

// logLevel may change while other goroutines log.
type logLevel struct{ least atomic.Int32 }

// set takes a name that has been checked. With none, the program's own logger decides.
func (l *logLevel) set(name string) {
	least := slog.LevelDebug
	if name != "" {
		_ = least.UnmarshalText([]byte(name))
	}
	l.least.Store(int32(least))
}

func (l *logLevel) filter(log logging.Logger) logging.Logger {
	return func(level slog.Level, message string, fields ...string) {
		if int32(level) >= l.least.Load() {
			log(level, message, fields...)
		}
	}
}
