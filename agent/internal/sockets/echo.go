package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	ipv6Header   = 40
	udpHeader    = 8
	echoHopLimit = 64
)

// echoSocket hands a neighbour a packet for this node's own address, as BFD's
// echo function does (RFC 5880). It comes back only if the neighbour forwards.
type echoSocket int

func openEchoSocket() (echoSocket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if errors.Is(err, unix.EPERM) {
		return -1, errors.New("the agent needs root, or the capabilities CAP_NET_ADMIN and CAP_NET_RAW")
	} else if err != nil {
		return -1, fmt.Errorf("open a raw socket: %w", err)
	}
	return echoSocket(fd), nil
}

func (e echoSocket) close() {
	if e >= 0 {
		_ = unix.Close(int(e))
	}
}

func (s *Socket) SendEcho(d protocol.Datagram) bool {
	source := s.config.Address
	if d.Echo.Along == wire.Forest {
		// Packets from outside the mesh's ranges take the forest, so borrow the next subnet.
		raw := source.As16()
		raw[7]++
		source = netip.AddrFrom16(raw)
	}
	payload := s.sealer.Seal(d.Packet, wire.Envelope{Source: source, Destination: s.config.Address, To: d.To})
	nextHop := &unix.SockaddrInet6{Addr: d.Hop.Address.As16(), ZoneId: uint32(d.Hop.Interface)}
	return unix.Sendto(int(s.echo), udpPacket(source, s.config.Address, payload), 0, nextHop) == nil
}

func udpPacket(source, destination netip.Addr, payload []byte) []byte {
	length := uint16(udpHeader + len(payload))
	packet := make([]byte, ipv6Header+udpHeader, ipv6Header+length)
	copy(packet[8:], source.AsSlice())
	copy(packet[24:], destination.AsSlice())
	udp := packet[ipv6Header:]
	putUDPHeader(udp, len(payload))
	packet = append(packet, payload...)

	// With just these two fields set, the header sums as the pseudo-header does (RFC 8200).
	binary.BigEndian.PutUint16(packet[4:], length)
	packet[7] = unix.IPPROTO_UDP
	sum := checksum.Of(packet)
	if sum == 0 {
		sum = 0xffff
	}
	binary.BigEndian.PutUint16(udp[6:], sum)
	packet[0], packet[1] = 6<<4|classNetworkControl>>4, 0
	packet[6], packet[7] = unix.IPPROTO_UDP, echoHopLimit
	return packet
}

func putUDPHeader(header []byte, payloadSize int) {
	binary.BigEndian.PutUint16(header[0:], wire.NeighbourPort)
	binary.BigEndian.PutUint16(header[2:], wire.NeighbourPort)
	binary.BigEndian.PutUint16(header[4:], uint16(udpHeader+payloadSize))
}
