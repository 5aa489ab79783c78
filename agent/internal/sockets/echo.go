package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	ipv6Header   = 40
	udpHeader    = 8
	echoHopLimit = 64
)

// echoSocket hands a neighbour a packet for this router's own address, as BFD's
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

// echoSource makes an echo come back along a tree. In the forest, that is as the Internet's packets would.
func (s *Socket) echoSource(along wire.Tree) netip.Addr {
	if along == wire.Forest {
		return policy.EchoSource(s.config.Address)
	}
	return s.config.Address
}

// SendEcho hands the neighbour an echo in IPv6.
func (s *Socket) SendEcho(d protocol.Datagram) {
	source := s.echoSource(d.Echo.Along)
	payload := s.sealer.Seal(d.Packet, wire.Envelope{Source: source, Destination: s.config.Address, To: d.To})
	if s.packets != nil {
		s.catcher6.expect(*d.Packet.Answer)
	}
	nextHop := &unix.SockaddrInet6{Addr: d.Hop.Address.As16(), ZoneId: uint32(d.Hop.Interface)}
	_ = unix.Sendto(int(s.echo), udpPacket(source, s.config.Address, payload), 0, nextHop) // the caller copes with loss
}

// SendEchoThrough hands an echo to the far end of a tunnel, which has no neighbour discovery.
func (s *Socket) SendEchoThrough(index int, mac [6]byte, along wire.Tree, answer wire.Answer) {
	source := s.echoSource(along)
	payload := s.sealer.Seal(&wire.Packet{From: s.config.Self, Answer: &answer}, wire.Envelope{Source: source, Destination: s.config.Address, To: s.config.Self})
	to := &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_IPV6), Ifindex: index, Halen: uint8(len(mac))}
	copy(to.Addr[:], mac[:])
	if s.packets != nil {
		s.catcher6.expect(answer)
		s.packets.write(udpPacket(source, s.config.Address, payload), to)
	}
}

const nextHeaderAt, destinationAt, uniqueLocal = 6, 24, 0xfd

var echoes6 = selection{kind: unix.SOCK_DGRAM, protocol: unix.ETH_P_IPV6, filter: []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: destinationAt},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uniqueLocal, Jf: 5},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: nextHeaderAt},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.IPPROTO_UDP, Jf: 3},
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: ipv6Header + 2},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.NeighbourPort, Jf: 1},
	{Code: unix.BPF_RET, K: largestEcho},
	{Code: unix.BPF_RET},
}}

func (s *Socket) newCatcher(of selection, open func(*wire.Sealer, []byte) (netip.Addr, *wire.Packet)) *catcher {
	return &catcher{selection: of, open: open, keys: s.config.Keys, deliver: s.deliver}
}

func (s *Socket) openEcho6(sealer *wire.Sealer, packet []byte) (source netip.Addr, echo *wire.Packet) {
	if len(packet) < ipv6Header {
		return source, nil
	}
	source = netip.AddrFrom16([16]byte(packet[8:]))
	return source, s.openEcho(sealer, packet[ipv6Header:], wire.Envelope{Source: source, Destination: s.config.Address})
}

// openEcho returns nil unless the UDP datagram is from this run.
func (s *Socket) openEcho(sealer *wire.Sealer, datagram []byte, e wire.Envelope) *wire.Packet {
	e.To = s.config.Self
	if packet, err := sealer.Open(datagram[min(len(datagram), udpHeader):], e); err == nil && packet.From == s.config.Self {
		return packet
	}
	return nil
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
