package agentcmd

import (
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestSyslogGetsEachLineAtItsLevel(t *testing.T) {
	var fallback strings.Builder
	path := filepath.Join(t.TempDir(), "log")
	log := slog.New(slog.NewTextHandler(syslogWriter{path, &fallback}, &slog.HandlerOptions{Level: slog.LevelDebug}))
	log.Info("early")
	logger, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer logger.Close()
	_ = logger.SetDeadline(time.Now().Add(time.Minute))
	for level, priority := range map[slog.Level]string{slog.LevelDebug: "<31>", slog.LevelInfo: "<30>", slog.LevelWarn: "<28>", slog.LevelError: "<27>"} {
		log.Log(t.Context(), level, "news", "level", "ERROR")
		buffer := make([]byte, 200)
		size, _, err := logger.ReadFrom(buffer)
		if got := string(buffer[:size]); !strings.HasPrefix(got, priority) || !strings.HasSuffix(got, "]: msg=news level=ERROR") {
			t.Errorf("%s: %q, %v", level, got, err)
		}
	}
	if got := fallback.String(); !strings.HasSuffix(got, "msg=early\n") {
		t.Errorf("with no logger, standard error got %q", got)
	}
}
