package httpapi

import (
	"net"
	"net/http"
	"testing"
)

type closable struct {
	net.Conn
	closed bool
}

func (c *closable) Close() error { c.closed = true; return nil }

func TestAFloodOfOneKindDisplacesOnlyItsOwn(t *testing.T) {
	for flood, other := range map[http.ConnState]http.ConnState{http.StateIdle: http.StateActive, http.StateActive: http.StateIdle} {
		var c Connections
		open := func(state http.ConnState) *closable {
			conn := &closable{}
			c.Follow(conn, http.StateNew)
			c.Follow(conn, state)
			return conn
		}
		bystander, first, last := open(other), open(flood), open(flood)
		for range 2 * MaxConnections {
			last = open(flood)
		}
		if kept := len(c.idle) + len(c.busy); bystander.closed || !first.closed || last.closed || kept != MaxConnections {
			t.Errorf("a flood of %v left %d; closed are the bystander: %v, its first: %v, its last: %v", flood, kept, bystander.closed, first.closed, last.closed)
		}
	}
}
