package httpapi

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// MaxConnections is how many are kept open.
const MaxConnections = 256

// Connections makes room for each new connection by closing an old one, as to stop accepting would let
// idle or stalled clients keep out a health check. It closes the oldest of those that wait for a request, or of
// those that are in one, whichever are more: so a flood of one kind never displaces the other. The zero value is ready.
type Connections struct {
	mu         sync.Mutex // guards the rest
	idle, busy []net.Conn
}

// Follow is for [http.Server.ConnState].
func (c *Connections) Follow(conn net.Conn, state http.ConnState) {
	if oldest := c.move(conn, state); oldest != nil {
		_ = oldest.Close()
	}
}

func (c *Connections) move(conn net.Conn, state http.ConnState) (evicted net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	same, before := func(other net.Conn) bool { return other == conn }, len(c.idle)+len(c.busy)
	c.idle, c.busy = slices.DeleteFunc(c.idle, same), slices.DeleteFunc(c.busy, same)
	switch known := len(c.idle)+len(c.busy) < before; {
	case state == http.StateNew, known && state == http.StateIdle:
		c.idle = append(c.idle, conn)
	case known && state == http.StateActive:
		c.busy = append(c.busy, conn)
	}
	if len(c.idle)+len(c.busy) <= MaxConnections {
		return nil
	}
	most := &c.idle
	if len(c.busy) > len(c.idle) {
		most = &c.busy
	}
	evicted, *most = (*most)[0], (*most)[1:]
	return evicted
}
