//go:build linux

package testbed

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/air"
)

// vnetHeader carries a frame's unfinished checksum from one port to another.
const vnetHeader = 10

// Channel puts the medium's frames through a shared radio channel. It is safe for any goroutine.
type Channel struct {
	file  *os.File
	raw   syscall.RawConn
	began time.Time
	// closed ends the publisher.
	closed    chan struct{}
	publisher sync.WaitGroup

	mu    sync.Mutex // guards the rest
	air   *air.Channel
	timer *time.Timer
	// ports holds each node's by its index, and nodes the reverse.
	ports []int
	nodes map[int]int
}

func newChannel(m *medium, radios int) (*Channel, error) {
	c := &Channel{air: air.New(radios, 1), ports: make([]int, radios), nodes: map[int]int{}, began: time.Now(), closed: make(chan struct{})}
	c.air.Deliver = c.deliver
	c.timer = time.AfterFunc(time.Hour, func() { c.change(func() {}) })
	err := m.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})))
		if err != nil {
			return err
		}
		c.file = os.NewFile(uintptr(fd), "channel")
		const buffer = 8 << 20
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, buffer) // as much as an ordinary user may have
		}
		if c.raw, err = c.file.SyscallConn(); err != nil {
			return err
		}
		return unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1)
	})
	if err != nil {
		return nil, fmt.Errorf("open the shared channel: %w", err)
	}
	go c.listen()
	return c, nil
}

func (c *Channel) close() {
	close(c.closed)
	c.publisher.Wait()
	c.file.Close()
	c.timer.Stop()
}

// change brings the channel up to the present, and then changes it.
func (c *Channel) change(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Since(c.began)
	c.air.Advance(now)
	do()
	if next := c.air.Advance(now); next != air.Never {
		c.timer.Reset(next - now)
	}
}

func (c *Channel) listen() {
	buffer := make([]byte, 2*meshMTU)
	for {
		var (
			size int
			from unix.Sockaddr
			err  error
		)
		if c.raw.Read(func(fd uintptr) bool {
			size, from, err = unix.Recvfrom(int(fd), buffer, 0)
			return err == nil
		}) != nil {
			return
		}
		if port, ok := from.(*unix.SockaddrLinklayer); ok && port.Pkttype != unix.PACKET_OUTGOING && size >= vnetHeader+14 {
			c.change(func() {
				if sender, known := c.nodes[port.Ifindex]; known {
					c.air.Send(describeFrame(sender, slices.Clone(buffer[:size])))
				}
			})
		}
	}
}

func describeFrame(sender int, data []byte) *air.Frame {
	const networkControl = 6
	frame := data[vnetHeader:]
	f := &air.Frame{From: sender, To: int(binary.BigEndian.Uint16(frame[4:])), Size: len(frame), Data: data}
	if frame[0]&1 == 1 {
		f.To = air.Everyone
	}
	// A flow is its addresses and ports.
	switch packet := frame[14:]; {
	case len(packet) >= 24 && packet[0]>>4 == 4:
		f.Control, f.Flow = packet[1]>>5 >= networkControl, crc32.ChecksumIEEE(packet[12:24])
	case len(packet) >= 44 && packet[0]>>4 == 6:
		f.Control, f.Flow = packet[0]>>1&7 >= networkControl, crc32.ChecksumIEEE(packet[8:44])
	}
	return f
}

func (c *Channel) deliver(to int, f *air.Frame) {
	_ = c.raw.Control(func(fd uintptr) { // a radio that is off hears nothing
		_ = unix.Sendto(int(fd), f.Data, 0, &unix.SockaddrLinklayer{Ifindex: c.ports[to]})
	})
}

// tune follows a node's port and links.
func (c *Channel) tune(n *Node) {
	c.change(func() {
		c.ports[n.index], c.nodes[n.port] = n.port, n.index
		for _, link := range n.links {
			c.air.SetPath(link.A.index, link.B.index, link.path())
		}
	})
}

// SetFades makes each link drop out at random, for a mean span in each mean gap. Zeros end that.
func (c *Channel) SetFades(gap, span time.Duration) { c.change(func() { c.air.SetFades(gap, span) }) }

// ControlPercent is the share of the time, while something runs, that routing messages are on the air in earshot of the median router.
func (c *Channel) ControlPercent(during func()) float64 {
	taken := make([]time.Duration, len(c.ports))
	count := func() {
		for i := range taken {
			taken[i] = c.air.Heard(i).Control - taken[i]
		}
	}
	began := time.Now()
	c.change(count)
	during()
	c.change(count)
	slices.Sort(taken)
	return 100 * taken[len(taken)/2].Seconds() / time.Since(began).Seconds()
}
