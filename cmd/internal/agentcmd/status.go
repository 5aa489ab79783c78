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

// dialStatus reaches the agent that runs in this network namespace.
func dialStatus() (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: wire.StatusSocket})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, errors.New("no agent is running on this router")
	}
	return conn, err
}

func readStatus(conn net.Conn) (string, error) {
	_ = conn.SetDeadline(time.Now().Add(statusPatience))
	text, err := io.ReadAll(io.LimitReader(conn, longestStatus))
	if err != nil || len(text) == 0 {
		return "", errors.New("the agent does not answer")
	}
	return string(text), nil
}

func printStatus(w io.Writer) error {
	conn, err := dialStatus()
	if err != nil {
		return err
	}
	defer conn.Close()
	text, err := readStatus(conn)
	if err != nil {
		return err
	}
	// Any local user could have taken the socket's name.
	for line := range strings.Lines(text) {
		if _, err := fmt.Fprintln(w, printable.String(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
	return nil
}
