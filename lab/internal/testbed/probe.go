//go:build linux

package testbed

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// A probe is a UDP datagram that starts with its number. The answer is the same
// datagram, with the sender's address, as the answering host saw it, after the number.
const (
	echoPort   = 7
	numberSize = 4
	probeSize  = numberSize + 16
	maxProbe   = 2000
)

func echo(conn *net.UDPConn) {
	buffer := make([]byte, maxProbe)
	for {
		size, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && size >= probeSize {
			seen := from.Addr().As16()
			copy(buffer[numberSize:], seen[:])
			send(conn, buffer[:size], from)
		}
	}
}

// send never waits, and never fails: a probe that cannot be sent is lost like any other.
// It sets no deadline, which on a busy machine could pass before the write began.
func send(conn *net.UDPConn, datagram []byte, to netip.AddrPort) {
	var address unix.Sockaddr = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	if to.Addr().Is4() {
		address = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), datagram, unix.MSG_DONTWAIT, address) })
	}
}

func sendProbe(conn *net.UDPConn, number, size int, to netip.Addr) {
	datagram := make([]byte, max(size, probeSize))
	binary.BigEndian.PutUint32(datagram, uint32(number))
	send(conn, datagram, netip.AddrPortFrom(to, echoPort))
}

func readAnswer(conn *net.UDPConn) (number int, seenAs netip.Addr, _ error) {
	var head [probeSize]byte
	for {
		size, err := conn.Read(head[:])
		if err != nil {
			return 0, netip.Addr{}, err
		}
		if size == probeSize {
			return int(binary.BigEndian.Uint32(head[:])), netip.AddrFrom16([16]byte(head[numberSize:])).Unmap(), nil
		}
	}
}

// Trip is a round trip to try.
type Trip struct {
	From *Host
	To   netip.Addr
}

// Try sends a probe on each trip, and again until it is answered or the patience
// runs out. For each that was answered, it returns the address that the far end saw.
func Try(ctx context.Context, patience time.Duration, trips ...Trip) (map[Trip]netip.Addr, error) {
	type sender struct {
		host *Host
		addr netip.Addr
	}
	bySender := map[sender][]int{}
	for i, trip := range trips {
		from := sender{trip.From, trip.From.source(trip.To)}
		bySender[from] = append(bySender[from], i)
	}
	seen := make([]netip.Addr, len(trips))
	deadline := time.Now().Add(patience)
	var group errgroup.Group
	for from, numbers := range bySender {
		group.Go(func() error {
			conn, err := from.host.ListenUDP(netip.AddrPortFrom(from.addr, 0))
			if err != nil {
				return err
			}
			defer conn.Close()
			waiting := map[int]netip.Addr{}
			for _, i := range numbers {
				waiting[i] = trips[i].To
			}
			for first := true; len(waiting) > 0 && ctx.Err() == nil && (first || time.Now().Before(deadline)); first = false {
				tryOnce(conn, waiting, seen)
			}
			return ctx.Err()
		})
	}
	err := group.Wait()
	answers := map[Trip]netip.Addr{}
	for i, addr := range seen {
		if addr.IsValid() {
			answers[trips[i]] = addr
		}
	}
	return answers, err
}

func tryOnce(conn *net.UDPConn, waiting map[int]netip.Addr, seen []netip.Addr) {
	for number, to := range waiting {
		sendProbe(conn, number, 0, to)
	}
	_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond)) // fails only once closed
	for len(waiting) > 0 {
		number, seenAs, err := readAnswer(conn)
		if err != nil {
			return
		}
		if _, asked := waiting[number]; asked {
			seen[number] = seenAs
			delete(waiting, number)
		}
	}
}

// Exits returns the gateway through which each of the routers reaches the test
// host. It leaves out those that do not before the patience runs out.
func (l *Lab) Exits(ctx context.Context, patience time.Duration, nodes []*Node) (map[*Node]*Node, error) {
	trips := make([]Trip, len(nodes))
	for i, n := range nodes {
		trips[i] = Trip{n.Edge(), l.TestHost().Addr}
	}
	answers, err := Try(ctx, patience, trips...)
	exits := map[*Node]*Node{}
	for i, n := range nodes {
		if seenAs := answers[trips[i]]; !l.hasGateways() && seenAs.IsValid() {
			exits[n] = l.Controller.Node
		} else if gateway := l.GatewayAt(seenAs); gateway != nil {
			exits[n] = gateway
		}
	}
	return exits, err
}

// Loads counts the routers behind each gateway.
func Loads(exits map[*Node]*Node) map[*Node]int {
	loads := map[*Node]int{}
	for _, gateway := range exits {
		loads[gateway]++
	}
	return loads
}

// Pairs returns a round trip in each address family between each two of the routers.
func Pairs(nodes []*Node) []Trip {
	var trips []Trip
	for i, from := range nodes {
		for _, to := range nodes[i+1:] {
			for _, addr := range to.Addrs() {
				trips = append(trips, Trip{&from.Host, addr})
			}
		}
	}
	return trips
}
