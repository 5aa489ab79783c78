package agent

import (
	"context"
	"net"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// statusGap keeps a local user who asks without pause from taking the loop's time.
const statusGap = 20 * time.Millisecond

// serveStatus gives the agent's status to whoever connects. It reads nothing from them.
func (a *agent) serveStatus(ctx context.Context) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: wire.StatusSocket})
	if err != nil {
		a.log.Warn("`copse-agent status` will not work", "error", err.Error())
		return
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for ; ctx.Err() == nil; time.Sleep(statusGap) {
		conn, err := listener.AcceptUnix()
		if err != nil {
			continue
		}
		answer := make(chan []byte, 1)
		select {
		case a.statusRequests <- answer:
			_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
			_, _ = conn.Write(<-answer) // the reader may have gone
		case <-ctx.Done():
		}
		_ = conn.Close()
	}
}
