package control

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// nudgeInterval is how often an idle channel that leaves by a line asks the controller's host whether it is still known.
const nudgeInterval = 5 * time.Second

// Sources are the router's addresses. Those that are true are on a line of its own, so what leaves from them crosses no mesh link.
type Sources map[netip.Addr]bool

// source watches the address that a portal's own channel leaves from. If that changes, every channel that the portal
// passes on is dead too, and nothing would tell their routers until a keepalive had gone unanswered.
//
// The router sees its own address go. If a NAT's changes instead, a TCP keepalive draws a reset.
type source struct {
	mu      sync.Mutex // guards the rest
	sources Sources
	// conn is the direct channel, if there is one.
	conn *net.TCPConn
	// seen means that its address has been among the sources, and gone that it no longer is.
	seen, gone, nudging bool
}

// SetSources takes the router's addresses, whenever they may have changed.
func (c *Client) SetSources(sources Sources) {
	s := &c.source
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sources = sources
	s.review()
}

// watch takes nil when the channel has ended.
func (s *source) watch(conn *net.TCPConn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn, s.seen, s.gone, s.nudging = conn, false, false, false
	s.review()
}

func (s *source) review() {
	if s.conn == nil {
		return
	}
	onLine, present := s.sources[s.conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")]
	s.seen, s.gone = s.seen || present, s.seen && !present
	if present && onLine != s.nudging {
		s.nudging = onLine
		_ = s.conn.SetKeepAliveConfig(net.KeepAliveConfig{Enable: onLine, Idle: nudgeInterval, Interval: nudgeInterval}) // unacknowledgedLimit ends it
	}
}

func (s *source) lost() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.gone
}

// severed reports whether the path ended a connection, where a controller would have hung up.
func severed(err error) bool {
	_, ok := errors.AsType[syscall.Errno](err)
	return ok
}
