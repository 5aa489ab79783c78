package agent

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// classNetworkControl is DSCP CS6, which radios queue ahead of users' traffic.
	classNetworkControl = 0xc0
	largestDatagram     = 2048
	arrivalQueue        = 256
)

// socket carries sealed datagrams to and from the neighbours.
type socket struct {
	identity
	conn     *net.UDPConn
	raw      syscall.RawConn
	echo     echoSocket
	echo4    *packetSocket // nil unless the router has users of IPv4
	sealer   *wire.Sealer
	joined   []mesh.InterfaceIndex
	arrivals chan arrival
}

// arrival is a packet, or the reason why a datagram was none.
type arrival struct {
	from      mesh.Hop
	multicast bool
	packet    *wire.Packet
	err       error
}

func openSocket(id identity) (*socket, error) {
	conn, err := net.ListenUDP("udp6", &net.UDPAddr{Port: wire.NeighbourPort})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("UDP port %d is taken: is another agent running?", wire.NeighbourPort)
	} else if err != nil {
		return nil, fmt.Errorf("listen for neighbours (the kernel needs IPv6): %w", err)
	}
	s := &socket{identity: id, conn: conn, echo: -1, sealer: wire.NewSealer(id.token.MeshKey), arrivals: make(chan arrival, arrivalQueue)}
	if s.raw, err = conn.SyscallConn(); err == nil {
		err = s.control(func(fd int) error {
			return errors.Join(
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1),
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, classNetworkControl))
		})
	}
	if err == nil && !id.Observe {
		s.echo, err = openEchoSocket()
	}
	if err == nil && !id.Observe && id.serves(false) {
		if s.echo4, err = openEcho4Socket(); err != nil {
			id.Logger.Warn("cannot test that neighbours forward IPv4", "error", err)
			err = nil
		}
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) close() {
	_ = s.conn.Close()
	s.echo.close()
	if s.echo4 != nil {
		s.echo4.close()
	}
}

func (s *socket) control(use func(fd int) error) (err error) {
	return errors.Join(s.raw.Control(func(fd uintptr) { err = use(int(fd)) }), err)
}

// follow listens for hellos on just these interfaces, and returns any problems.
func (s *socket) follow(interfaces []mesh.Interface) (problems []string) {
	membership := func(option int, index mesh.InterfaceIndex) error {
		request := &unix.IPv6Mreq{Multiaddr: wire.Group.As16(), Interface: uint32(index)}
		return s.control(func(fd int) error { return unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, option, request) })
	}
	var joined []mesh.InterfaceIndex
	for _, i := range interfaces {
		if err := membership(unix.IPV6_JOIN_GROUP, i.Index); err != nil && !errors.Is(err, unix.EADDRINUSE) {
			problems = append(problems, fmt.Sprintf("cannot listen for hellos on interface %d: %v", i.Index, err))
		}
		joined = append(joined, i.Index)
	}
	for _, index := range s.joined {
		if !slices.Contains(joined, index) {
			_ = membership(unix.IPV6_LEAVE_GROUP, index) // the interface may be gone
		}
	}
	s.joined = joined
	return problems
}

// send never waits, and reports whether the kernel took the datagram. The protocol copes with loss.
func (s *socket) send(d mesh.Datagram, source netip.Addr) bool {
	m := message{
		peer:    unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: d.Hop.Address.As16(), Port: networkOrder(wire.NeighbourPort), Scope_id: uint32(d.Hop.Interface)},
		payload: s.sealer.Seal(d.Packet, wire.Envelope{Source: source, Destination: d.Hop.Address, To: d.To}),
		info:    unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(d.Hop.Interface)}),
	}
	flags := 0
	if d.Reachable {
		flags = unix.MSG_CONFIRM
	}
	return s.control(func(fd int) error { return m.transfer(unix.SYS_SENDMSG, uintptr(fd), flags) }) == nil
}

// listen opens datagrams until the socket is closed.
func (s *socket) listen(ctx context.Context) {
	if s.echo4 != nil {
		go s.listenForEcho4(ctx)
	}
	opener := wire.NewSealer(s.token.MeshKey)
	payload, info := make([]byte, largestDatagram), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
	var (
		m   message
		err error
	)
	receive := func(fd uintptr) bool {
		m = message{payload: payload, info: info}
		err = m.transfer(unix.SYS_RECVMSG, fd, 0)
		return !errors.Is(err, unix.EAGAIN)
	}
	for s.raw.Read(receive) == nil {
		if err != nil || len(m.info) < unix.CmsgLen(unix.SizeofInet6Pktinfo) {
			continue
		}
		detail := info[unix.CmsgLen(0):]
		envelope := wire.Envelope{Source: netip.AddrFrom16(m.peer.Addr), Destination: netip.AddrFrom16([16]byte(detail))}
		in := arrival{
			from:      mesh.Hop{Interface: mesh.InterfaceIndex(binary.NativeEndian.Uint32(detail[net.IPv6len:])), Address: envelope.Source},
			multicast: envelope.Destination.IsMulticast(),
		}
		if !in.multicast {
			envelope.To = s.self
		}
		in.packet, in.err = opener.Open(m.payload, envelope)
		if in.err == nil && !linkLocal.Contains(envelope.Source) && in.packet.From != s.self {
			continue // only a node's own echo comes from further than a neighbour
		}
		select {
		case s.arrivals <- in:
		case <-ctx.Done():
			return
		}
	}
}
