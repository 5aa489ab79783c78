package agentcmd

import (
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
)

// logTo writes the lines that slog's text handler would, which takes 260 kB of a router's flash.
func logTo(w io.Writer) func(slog.Level, string, ...string) {
	var writing sync.Mutex
	return func(level slog.Level, message string, fields ...string) {
		line := "time=" + time.Now().Format("2006-01-02T15:04:05.000Z07:00") + " level=" + level.String() + " msg=" + quoted(message)
		for i := 0; i+1 < len(fields); i += 2 {
			line += " " + fields[i] + "=" + quoted(fields[i+1])
		}
		writing.Lock()
		defer writing.Unlock()
		_, _ = io.WriteString(w, line+"\n") // there is nowhere else to say so
	}
}

// quoted keeps a value, which may be another router's text, from passing for more fields or lines.
func quoted(value string) string {
	special := func(r rune) bool {
		return r == '=' || r == '"' || r == ' ' || r == utf8.RuneError || !strconv.IsPrint(r)
	}
	if value == "" || strings.ContainsFunc(value, special) {
		return strconv.Quote(value)
	}
	return value
}
