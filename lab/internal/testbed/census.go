//go:build linux

package testbed

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	censusPort = 9
	// censusSize fills an Ethernet frame.
	censusSize = clientMTU - 20 - 8
	// mostCopies allows for a frame that reaches a router just before it changes parent, and again after.
	mostCopies = 2
)

// Census has clients take turns to broadcast numbered, full-sized frames, and
// counts the copies that each client gets.
type Census struct {
	clients []*Client
	conns   []*net.UDPConn
	stop    context.CancelFunc
	done    sync.WaitGroup

	mu sync.Mutex
	// copies is indexed by frame and then by client. The senders take turns in order.
	copies [][]int
	// surplusAt is when a client last got a frame that it had had before.
	surplusAt time.Time
}

// StartCensus sends one frame at every interval.
func StartCensus(clients []*Client, interval time.Duration) (*Census, error) {
	ctx, stop := context.WithCancel(context.Background())
	c := &Census{clients: clients, stop: stop}
	for i, client := range clients {
		conn, err := client.listenForBroadcasts()
		if err != nil {
			c.Close()
			return nil, err
		}
		c.conns = append(c.conns, conn)
		c.done.Go(func() { c.count(i, conn) })
	}
	c.done.Go(func() {
		frame := make([]byte, censusSize)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for number := 0; ctx.Err() == nil; number++ {
			c.mu.Lock()
			c.copies = append(c.copies, make([]int, len(clients)))
			c.mu.Unlock()
			binary.BigEndian.PutUint32(frame, uint32(number))
			send(c.conns[number%len(clients)], frame, netip.AddrPortFrom(netip.AddrFrom4([4]byte{255, 255, 255, 255}), censusPort))
			<-ticker.C
		}
	})
	return c, nil
}

func (c *Client) listenForBroadcasts() (conn *net.UDPConn, err error) {
	// A frame that comes back bears the client's own address, which the kernel would refuse.
	if err := c.Sysctl("net/ipv4/conf/all/accept_local", "1"); err != nil {
		return nil, err
	}
	if conn, err = c.ListenUDP(netip.AddrPortFrom(netip.IPv4Unspecified(), censusPort)); err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		err = errors.Join(raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), ClientPort) }), err)
	}
	return conn, err
}

func (c *Census) count(client int, conn *net.UDPConn) {
	frame := make([]byte, censusSize)
	for {
		size, err := conn.Read(frame)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		c.mu.Lock()
		if number := int(binary.BigEndian.Uint32(frame)); size == censusSize && number < len(c.copies) {
			if c.copies[number][client]++; c.copies[number][client] > 1 {
				c.surplusAt = time.Now()
			}
		}
		c.mu.Unlock()
	}
}

// Close stops the census. Its record stays.
func (c *Census) Close() {
	c.stop()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.done.Wait()
}

// Sent counts the frames so far.
func (c *Census) Sent() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.copies)
}

// LoopedFor returns for how long after that moment copies of frames kept arriving.
func (c *Census) LoopedFor(since time.Time) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return max(0, c.surplusAt.Sub(since))
}

// Looped returns an error if any frame, from that number on, came back to its sender or circulated.
func (c *Census) Looped(from int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for number := from; number < len(c.copies); number++ {
		sender, copies := number%len(c.clients), c.copies[number]
		// The sender's kernel gives it one copy without sending it anywhere.
		if copies[sender] > 1 {
			return fmt.Errorf("frame %d came back to its sender %s, %d times", number, c.clients[sender].Addr, copies[sender]-1)
		}
		if most := slices.Max(copies); most > mostCopies {
			return fmt.Errorf("frame %d reached %s %d times", number, c.clients[slices.Index(copies, most)].Addr, most)
		}
	}
	return nil
}

// Exact returns nil if, from that number on, there is an unbroken run of frames,
// two from every client, of which each reached exactly once every client in its
// sender's group, and no other. With no groups, all clients are one.
func (c *Census) Exact(from int, groups ...[]*Client) error {
	groupOf := func(client *Client) int {
		return slices.IndexFunc(groups, func(group []*Client) bool { return slices.Contains(group, client) })
	}
	group := make([]int, len(c.clients))
	for i, client := range c.clients {
		group[i] = groupOf(client)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	run, fault := 0, errors.New("too few frames were sent")
	for number := from; number < len(c.copies); number++ {
		run++
		sender := number % len(c.clients)
		for i, copies := range c.copies[number] {
			if together := group[i] == group[sender]; i != sender && (together && copies != 1 || !together && copies != 0) {
				run, fault = 0, fmt.Errorf("frame %d from %s reached %s %d times", number, c.clients[sender].Addr, c.clients[i].Addr, copies)
				break
			}
		}
		if run == 2*len(c.clients) {
			return nil
		}
	}
	return fault
}

// Clients returns the routers' clients.
func Clients(nodes []*Node) (clients []*Client) {
	for _, n := range nodes {
		clients = append(clients, n.Client)
	}
	return clients
}
