package control

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	maxProxied = 8192
	// maxPerSource leaves room for connections that a node gave up while it was cut off.
	maxPerSource = 8
	proxyBuffer  = 1024
	// holdTime is how long a node's connection waits for a controller to appear. Turned
	// away, the node would back off, and come late. It is less than handshakeTimeout.
	holdTime = 10 * time.Second
)

// Proxy passes the control channels of other nodes to the controller. It cannot read them.
type Proxy struct {
	listener   net.Listener
	network    netip.Prefix
	controller *choice

	mu      sync.Mutex // guards the counts
	total   int
	sources map[netip.Addr]int
}

// NewProxy listens at the node's own address, which need not exist yet, for nodes of the network.
// It passes them to the controller that the portal's own client has chosen.
func NewProxy(ctx context.Context, self netip.Addr, network netip.Prefix, portal *Client) (*Proxy, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(network, address string, raw syscall.RawConn) (err error) {
		free := func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_FREEBIND, 1) }
		return errors.Join(raw.Control(free), err, tune(network, address, raw))
	}}
	config.SetMultipathTCP(false) // it ignores the options that tune sets
	listener, err := config.Listen(ctx, "tcp6", netip.AddrPortFrom(self, wire.NeighbourPort).String())
	if err != nil {
		return nil, fmt.Errorf("proxy for the controller: %w", err)
	}
	return &Proxy{listener: listener, network: network, controller: &portal.chosen, sources: map[netip.Addr]int{}}, nil
}

// Run proxies until the context ends, and returns once every connection is closed.
func (r *Proxy) Run(ctx context.Context) {
	var open sync.WaitGroup
	defer open.Wait()
	context.AfterFunc(ctx, func() { _ = r.listener.Close() })
	for ctx.Err() == nil {
		conn, err := r.listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // out of descriptors, perhaps
			continue
		}
		source := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()
		if !r.admit(source) {
			_ = conn.Close()
			continue
		}
		open.Go(func() {
			defer r.release(source)
			r.pass(ctx, conn)
		})
	}
}

func (r *Proxy) admit(source netip.Addr) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.network.Contains(source) || r.total == maxProxied || r.sources[source] == maxPerSource {
		return false
	}
	r.total++
	r.sources[source]++
	return true
}

func (r *Proxy) release(source netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.total--
	if r.sources[source]--; r.sources[source] == 0 {
		delete(r.sources, source)
	}
}

func (r *Proxy) pass(ctx context.Context, agent net.Conn) {
	defer agent.Close()
	controller, held, err := r.reach(ctx)
	if err != nil {
		return
	}
	defer controller.Close()
	defer context.AfterFunc(held, func() { _ = controller.Close() })()
	defer context.AfterFunc(ctx, func() { _ = controller.Close() })()
	go func() {
		pump(controller, agent, wire.SilenceLimit)
		_ = controller.Close()
	}()
	pump(agent, controller, 0)
}

// reach dials the chosen controller, and again whenever one is found to serve. The choice lasts until held ends.
func (r *Proxy) reach(ctx context.Context) (_ net.Conn, held context.Context, _ error) {
	ctx, cancel := context.WithTimeout(ctx, holdTime)
	defer cancel()
	for {
		address, held, answered := r.controller.get()
		dialling, abandon := context.WithCancel(ctx)
		stop := context.AfterFunc(held, abandon)
		conn, err := dial(dialling, address)
		stop()
		abandon()
		if err == nil {
			return conn, held, nil
		}
		select {
		case <-ctx.Done():
			return nil, nil, err
		case <-answered:
		}
	}
}

// pump copies until either end fails, or the source is silent for too long.
// io.Copy would hold two pipes or 32 kB for each direction of each node.
func pump(to, from net.Conn, silence time.Duration) {
	buffer := make([]byte, proxyBuffer)
	for {
		if silence > 0 {
			_ = from.SetReadDeadline(time.Now().Add(silence))
		}
		size, err := from.Read(buffer)
		if err == nil {
			_, err = to.Write(buffer[:size])
		}
		if err != nil {
			return
		}
	}
}
