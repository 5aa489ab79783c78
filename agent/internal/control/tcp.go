package control

import (
	"context"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// unacknowledgedLimit ends a connection whose data is not getting through.
	unacknowledgedLimit = 25 * time.Second
	// classNetworkControl is DSCP CS6, which radios queue ahead of users' traffic.
	classNetworkControl = 0xc0
	// safeSegment fits IPv6's least MTU, so a link that drops large frames still carries reports and plans.
	safeSegment = 1220
)

// tune suits a socket to a thin stream on a lossy mesh. All of it is optional.
func tune(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(unacknowledgedLimit.Milliseconds()))
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_MAXSEG, safeSegment)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_TCLASS, classNetworkControl)
	})
}

// dial leaves TCP's keepalives off: the channel has its own, which are rarer.
func dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, KeepAlive: -1, Control: tune}
	return dialer.DialContext(ctx, "tcp", address)
}
