package agentcmd

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

// syslogPatience keeps a logger that has hung from holding up the mesh.
const syslogPatience = 20 * time.Millisecond

// syslogWriter takes the lines of [logTo]. procd would log them all as errors.
type syslogWriter struct {
	path string
	// fallback gets the lines that the logger does not take.
	fallback io.Writer
}

// Write connects each time, as lines are few and the logger may have restarted.
func (w syslogWriter) Write(line []byte) (int, error) {
	const daemon = 3 << 3
	_, text, _ := strings.Cut(string(line), " level=")
	level, text, _ := strings.Cut(text, " ")
	severity := 3
	switch level {
	case "DEBUG":
		severity = 7
	case "INFO":
		severity = 6
	case "WARN":
		severity = 4
	}
	conn, err := net.Dial("unixgram", w.path)
	if err == nil {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(syslogPatience)) // it fails only once closed
		_, err = fmt.Fprintf(conn, "<%d>%s copse-agent[%d]: %s", daemon|severity, time.Now().Format(time.Stamp), os.Getpid(), strings.TrimSpace(text))
	}
	if err != nil {
		return w.fallback.Write(line)
	}
	return len(line), nil
}
