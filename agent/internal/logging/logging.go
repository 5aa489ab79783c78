// Package logging is how an agent's parts log. It stands between them and log/slog, whose handlers are too large for a small router.
package logging

import "log/slog"

// Logger takes a message, and fields as keys and values in turn.
type Logger func(level slog.Level, message string, fields ...string)

// Debug logs at that level, as the others do at theirs.
func (l Logger) Debug(message string, fields ...string) { l(slog.LevelDebug, message, fields...) }

func (l Logger) Info(message string, fields ...string) { l(slog.LevelInfo, message, fields...) }

func (l Logger) Warn(message string, fields ...string) { l(slog.LevelWarn, message, fields...) }
