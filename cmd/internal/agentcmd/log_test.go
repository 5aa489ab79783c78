package agentcmd

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
)

func TestLogLinesAreThoseOfTheStandardHandler(t *testing.T) {
	afterTime := func(b *bytes.Buffer) string {
		_, rest, _ := strings.Cut(b.String(), " ")
		return rest
	}
	for _, value := range []string{"plain", "", "two words", "a=b", `"`, `back\slash`, "line\nlevel=ERROR", "\x1b[31m", "Größe", "\xff", "no\u00a0break"} {
		var got, want bytes.Buffer
		logTo(&got)(slog.LevelWarn, value, "key", value)
		slog.New(slog.NewTextHandler(&want, nil)).Warn(value, "key", value)
		if afterTime(&got) != afterTime(&want) || got.Len() != want.Len() {
			t.Errorf("got %q; want %q", &got, &want)
		}
	}
}
