// Package sockets carries the agent's datagrams, echoes and frames.
package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/speed"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// classNetworkControl is DSCP CS6, which radios queue ahead of users' traffic.
	classNetworkControl = 0xc0
	largestDatagram     = 2048
	arrivalQueue        = 256
)

// Config says whose socket it is.
type Config struct {
	Self    wire.Peer
	Address netip.Addr
	Keys    *wire.Keyring
	// Founding is the key that the mesh began with.
	Founding wire.MeshKey
	// Echo opens the sockets that test forwarding.
	Echo   bool
	Logger logging.Logger
}

// Socket carries sealed datagrams to and from the neighbours.
type Socket struct {
	config Config
	conn   *net.UDPConn
	raw    syscall.RawConn
	echo   echoSocket
	// packets sends echoes that need no route. It is nil if the kernel has no packet sockets, and echoes then come through the firewall.
	packets                  *packetSocket
	catcher4, catcher6       *catcher
	closed                   chan struct{}
	sealer, keyRequestSealer *wire.Sealer
	joined                   []neighbour.InterfaceIndex
	Arrivals                 chan Arrival
	// Speed shares the port, which firewalls let through, but its datagrams never reach Arrivals.
	Speed speed.Tester
}

// Arrival is a packet, or the reason why a datagram was none.
type Arrival struct {
	From neighbour.Hop
	// Multicast means that it is for any neighbour, and Alone that it came by unicast all the same.
	Multicast, Alone bool
	Packet           *wire.Packet
	Err              error
	// KeyRequest is set, beside Err, if that is what the datagram was.
	KeyRequest *wire.KeyRequest
}

// Open takes the port, which is also the lock that keeps a second agent out.
func Open(config Config) (*Socket, error) {
	conn, err := net.ListenUDP("udp6", &net.UDPAddr{Port: wire.NeighbourPort})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("UDP port %d is taken: is another agent running?", wire.NeighbourPort)
	} else if err != nil {
		return nil, fmt.Errorf("listen for neighbours (the kernel needs IPv6): %w", err)
	}
	s := &Socket{config: config, conn: conn, echo: -1, closed: make(chan struct{}), Arrivals: make(chan Arrival, arrivalQueue)}
	s.Speed.Send = s.sendUnsealed
	s.sealer, s.keyRequestSealer = config.Keys.Sealer(), wire.NewKeyRequestSealer(config.Founding)
	if s.raw, err = conn.SyscallConn(); err == nil {
		err = s.control(func(fd int) error {
			return errors.Join(
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1),
				// A trial of large frames must go whole, even where a route's MTU says that it will not arrive.
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_OMIT),
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
				unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, classNetworkControl))
		})
	}
	if err == nil && config.Echo {
		s.echo, err = openEchoSocket()
	}
	if err == nil && config.Echo {
		s.catcher4, s.catcher6 = s.newCatcher(echoes4, s.openEcho4), s.newCatcher(echoes6, s.openEcho6)
		if s.packets, err = openPacketSocket(unix.SOCK_DGRAM); err != nil {
			config.Logger.Warn("cannot test that neighbours forward IPv4", "error", err.Error())
			err = nil
		}
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Echoes4 reports whether IPv4 echoes can be sent.
func (s *Socket) Echoes4() bool { return s.packets != nil }

// Close ends Listen too.
func (s *Socket) Close() {
	close(s.closed)
	_ = s.conn.Close()
	if s.echo.close(); s.packets != nil {
		s.packets.close()
	}
}

func (s *Socket) deliver(in Arrival) {
	select {
	case s.Arrivals <- in:
	case <-s.closed:
	}
}

func (s *Socket) control(use func(fd int) error) (err error) {
	return errors.Join(s.raw.Control(func(fd uintptr) { err = use(int(fd)) }), err)
}

// Follow listens for hellos on just these interfaces, and returns any problems.
func (s *Socket) Follow(interfaces []neighbour.Interface) (problems []string) {
	membership := func(option int, index neighbour.InterfaceIndex) error {
		request := &unix.IPv6Mreq{Multiaddr: wire.Group.As16(), Interface: uint32(index)}
		return s.control(func(fd int) error { return unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, option, request) })
	}
	var joined []neighbour.InterfaceIndex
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

// Send never waits.
func (s *Socket) Send(d protocol.Datagram, source netip.Addr) {
	flags := 0
	if d.Reachable {
		flags = unix.MSG_CONFIRM
	}
	m := addressed(d.Hop, source, s.sealer.Seal(d.Packet, wire.Envelope{Source: source, Destination: d.Hop.Address, To: d.To}))
	if d.Packet.AmongUsers() {
		m.info = append(m.info, bestEffort()...)
	}
	s.transmit(m, flags)
}

func (s *Socket) sendUnsealed(to neighbour.Hop, source netip.Addr, datagram []byte) {
	m := addressed(to, source, datagram)
	m.info = append(m.info, bestEffort()...)
	s.transmit(m, 0)
}

func (s *Socket) transmit(m message, flags int) {
	_ = s.control(func(fd int) error { return m.transfer(unix.SYS_SENDMSG, uintptr(fd), flags) }) // the caller copes with loss
}

func addressed(to neighbour.Hop, source netip.Addr, datagram []byte) message {
	return message{
		peer:    unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.Address.As16(), Port: networkOrder(wire.NeighbourPort), Scope_id: uint32(to.Interface)},
		payload: datagram,
		info:    unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(to.Interface)}),
	}
}

// Listen opens datagrams until the socket is closed.
func (s *Socket) Listen() {
	opener, keyRequestOpener := s.config.Keys.Sealer(), wire.NewKeyRequestSealer(s.config.Founding)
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
		in := Arrival{
			From:      neighbour.Hop{Interface: neighbour.InterfaceIndex(binary.NativeEndian.Uint32(detail[net.IPv6len:])), Address: envelope.Source},
			Multicast: envelope.Destination.IsMulticast(),
		}
		if s.Speed.Hear(in.From, m.payload) {
			continue
		}
		if !in.Multicast {
			envelope.To = s.config.Self
		}
		in.Packet, in.Err = opener.Open(m.payload, envelope)
		if in.Err != nil && !in.Multicast {
			envelope.To = wire.Peer{}
			if packet, err := opener.Open(m.payload, envelope); err == nil && packet.Hello != nil {
				in.Packet, in.Err, in.Multicast, in.Alone = packet, nil, true, true
			}
		}
		in.openKeyRequest(keyRequestOpener, m.payload, envelope)
		if in.Err == nil && !settings.LinkLocal.Contains(envelope.Source) && (in.Packet.From != s.config.Self || s.packets != nil) {
			continue // only a router's own echo comes from further than a neighbour
		}
		s.deliver(in)
	}
}
