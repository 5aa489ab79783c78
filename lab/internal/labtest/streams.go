//go:build linux

package labtest

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// Streams are TCP transfers with no end.
type Streams []*stream

type stream struct {
	ends     [2]net.Conn
	received atomic.Int64
}

func (s *stream) Write(data []byte) (int, error) {
	s.received.Add(int64(len(data)))
	return len(data), nil
}

// Start begins one stream. Pace limits it to so many bytes a second, unless it is zero.
func (all *Streams) Start(m *Mesh, sender, receiver *testbed.Host, pace int) {
	*all = append(*all, connect(m, sender, receiver, pace))
	(*all)[len(*all)-1].flow()
}

// Downloads begins a stream to each node. All connect first, as handshakes fail on a full channel.
func Downloads(m *Mesh, nodes []*testbed.Node, pace int) (all Streams) {
	for _, n := range nodes {
		all = append(all, connect(m, m.Internet, &n.Host, pace))
	}
	for _, s := range all {
		s.flow()
	}
	return all
}

// Exchanges begins a stream between each node, or its client, and one of the Internet's addresses.
func Exchanges(m *Mesh, far netip.Addr, upwards bool, nodes ...*testbed.Node) (all Streams) {
	for _, n := range nodes {
		all = append(all, connectAt(m, m.Internet, far, n.Edge(), 0))
	}
	for _, s := range all {
		if upwards {
			s.ends[0], s.ends[1] = s.ends[1], s.ends[0]
			tune(m, s.ends[1].(*net.TCPConn), 0)
		}
		s.flow()
	}
	return all
}

// connect has the receiver open the connection.
func connect(m *Mesh, sender, receiver *testbed.Host, pace int) *stream {
	return connectAt(m, sender, sender.Addr, receiver, pace)
}

func connectAt(m *Mesh, sender *testbed.Host, address netip.Addr, receiver *testbed.Host, pace int) *stream {
	listener, err := sender.ListenTCP(netip.AddrPortFrom(address, 0))
	m.Must(err)
	defer listener.Close()
	s := &stream{}
	// After heavy traffic, a router may have no route for a while.
	m.Await(func() (err error) {
		s.ends[0], err = receiver.DialContext(m.Context(), "tcp", listener.Addr().String())
		return err
	})
	// The handshake's last packet may never arrive.
	m.Must(listener.SetDeadline(time.Now().Add(time.Minute)))
	source, err := listener.AcceptTCP()
	m.Must(err)
	tune(m, source, pace)
	s.ends[1] = source
	return s
}

func tune(m *Mesh, source *net.TCPConn, pace int) {
	raw, err := source.SyscallConn()
	m.Must(err)
	m.Must(raw.Control(func(fd uintptr) {
		// The machine's default may be BBR, which starves some flows at a short queue.
		if err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno"); pace > 0 {
			err = errors.Join(err, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, pace))
		}
	}))
	m.Must(errors.Join(err, source.SetLinger(0)))
}

func (s *stream) flow() {
	go io.Copy(s, s.ends[0]) //nolint:errcheck // it ends when the connection does
	go func() {
		for block := make([]byte, 16<<10); ; {
			if _, err := s.ends[1].Write(block); err != nil {
				return
			}
		}
	}()
}

// Stop ends them all.
func (all *Streams) Stop() {
	for _, s := range *all {
		s.ends[1].Close()
		s.ends[0].Close()
	}
	*all = nil
}

// Rates measures each stream for a span, in Mbit/s.
func (all Streams) Rates(span time.Duration) (rates []float64) {
	for _, s := range all {
		s.received.Store(0)
	}
	time.Sleep(span)
	for _, s := range all {
		rates = append(rates, float64(s.received.Load())*8e-6/span.Seconds())
	}
	return rates
}

// AwaitProgress waits until each stream has brought so many more bytes.
func (all Streams) AwaitProgress(m *Mesh, bytes int64) {
	for _, s := range all {
		s.received.Store(0)
	}
	m.Await(func() error {
		for _, s := range all {
			if s.received.Load() < bytes {
				return errors.New("a stream has stalled")
			}
		}
		return nil
	})
}

// AwaitRatio waits until one stream of a router gets about so many times what four of its rival's do together, and all get under a limit in Mbit/s.
func (m *Mesh) AwaitRatio(far netip.Addr, upwards bool, modest, greedy *testbed.Node, want, limit float64) {
	all := Exchanges(m, far, upwards, modest, greedy, greedy, greedy, greedy)
	defer all.Stop()
	m.Await(func() error {
		rates := all.Rates(time.Second)
		if one, four := rates[0], rates[1]+rates[2]+rates[3]+rates[4]; !(one > want/1.25*four && one < want*1.25*four && one+four < limit) {
			return fmt.Errorf("with %s, upwards %v, the rates are %.2f", far, upwards, rates)
		}
		return nil
	})
}
