package sockets

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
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

func (s *Socket) SendEcho(d protocol.Datagram) {
	source := s.config.Address
	if d.Echo.Along == wire.Forest {
		source = policy.EchoSource(source)
	}
	payload := s.sealer.Seal(d.Packet, wire.Envelope{Source: source, Destination: s.config.Address, To: d.To})
	nextHop := &unix.SockaddrInet6{Addr: d.Hop.Address.As16(), ZoneId: uint32(d.Hop.Interface)}
	_ = unix.Sendto(int(s.echo), udpPacket(source, s.config.Address, payload), 0, nextHop) // the caller copes with loss
}

// SendEchoThrough hands an echo to the far end of a tunnel, which has no neighbour discovery.
func (s *Socket) SendEchoThrough(index int, mac [6]byte, answer wire.Answer) {
	source := policy.EchoSource(s.config.Address) // so that it comes back as the Internet's packets would
	payload := s.sealer.Seal(&wire.Packet{From: s.config.Self, Answer: &answer}, wire.Envelope{Source: source, Destination: s.config.Address, To: s.config.Self})
	to := &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_IPV6), Ifindex: index, Halen: uint8(len(mac))}
	copy(to.Addr[:], mac[:])
	if s.echo6 != nil {
		_ = s.echo6.write(udpPacket(source, s.config.Address, payload), to) // the caller copes with loss
	}
}

// openEcho6Socket takes echoes before the firewall, whose check of the reverse path would drop them.
func openEcho6Socket() (*packetSocket, error) {
	const nextHeaderAt, destinationAt, uniqueLocal = 6, 24, 0xfd
	return openPacketSocket(unix.SOCK_DGRAM, unix.ETH_P_IPV6, []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: destinationAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uniqueLocal, Jf: 5},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: nextHeaderAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.IPPROTO_UDP, Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: ipv6Header + 2},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.NeighbourPort, Jf: 1},
		{Code: unix.BPF_RET, K: largestEcho},
		{Code: unix.BPF_RET},
	})
}

// listenForEchoes passes on this run's own, until the socket is closed.
func (s *Socket) listenForEchoes(ctx context.Context, socket *packetSocket) {
	opener := s.config.Keys.Sealer()
	socket.read(largestEcho, func(index int, data []byte) bool {
		envelope, source, header := wire.Envelope{To: s.config.Self}, policy.DummyIPv4, ipv4Header
		if socket == s.echo6 && len(data) >= ipv6Header {
			source, header = netip.AddrFrom16([16]byte(data[8:])), ipv6Header
			envelope.Source, envelope.Destination = source, s.config.Address
		}
		packet, err := opener.Open(data[min(len(data), header+udpHeader):], envelope)
		if err == nil && packet.From == s.config.Self {
			select {
			case s.Arrivals <- Arrival{From: neighbour.Hop{Interface: neighbour.InterfaceIndex(index), Address: source}, Packet: packet}:
			case <-ctx.Done():
			}
		}
		return ctx.Err() == nil
	})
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
