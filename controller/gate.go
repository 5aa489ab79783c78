package controller

import (
	"context"
	"fmt"
	"net"
	"sync"
)

func listenForAgents(address string) (net.Listener, error) {
	// Agents send keepalives of their own, and TCP's would double an idle mesh's control traffic.
	quiet := net.ListenConfig{KeepAlive: -1}
	port, err := quiet.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for agents (the setting listen): %w", err)
	}
	return port, nil
}

// gate is a listener whose port can be shut and opened again, which leaves its
// connections alone. An open port is how portals tell which controller is active.
type gate struct {
	address net.Addr

	mu      sync.Mutex // guards the rest
	changed sync.Cond
	port    net.Listener
	closed  bool
}

func newGate(address net.Addr) *gate {
	g := &gate{address: address}
	g.changed.L = &g.mu
	return g
}

func (g *gate) open() (err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.port == nil && !g.closed {
		g.port, err = listenForAgents(g.address.String())
		g.changed.Broadcast()
	}
	return err
}

func (g *gate) shut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.port != nil {
		_ = g.port.Close()
	}
	g.port = nil
	g.changed.Broadcast()
}

// Accept waits while the gate is shut.
func (g *gate) Accept() (net.Conn, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for !g.closed {
		port := g.port
		if port == nil {
			g.changed.Wait()
			continue
		}
		g.mu.Unlock()
		conn, err := port.Accept()
		g.mu.Lock()
		if err == nil || g.port == port {
			return conn, err
		}
	}
	return nil, net.ErrClosed
}

func (g *gate) Close() error {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.shut()
	return nil
}

func (g *gate) Addr() net.Addr { return g.address }
