package agentcmd

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	statusPatience = 5 * time.Second
	longestStatus  = 1 << 20
)

// printStatus asks the agent that runs in this network namespace.
func printStatus(w io.Writer) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: wire.StatusSocket})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return errors.New("no agent is running on this router")
	} else if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(statusPatience))
	text, err := io.ReadAll(io.LimitReader(conn, longestStatus))
	if err != nil || len(text) == 0 {
		return errors.New("the agent does not answer")
	}
	// Any local user could have taken the socket's name.
	for line := range strings.Lines(string(text)) {
		if _, err := fmt.Fprintln(w, printable.String(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
	return nil
}
