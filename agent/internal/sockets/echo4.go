package sockets

import (
	"encoding/binary"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

// A router may forward IPv6 and drop IPv4, as one with Docker does, so IPv4 has
// an echo too. It uses a packet socket, since the next hop has no IPv4 address,
// and since this router's own firewall must not be blamed on the neighbour.

const (
	ipv4Header     = 20
	ipv4ProtocolAt = 9
	largestEcho    = 160
)

var echoes4 = selection{kind: unix.SOCK_DGRAM, protocol: unix.ETH_P_IP, filter: []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: ipv4ProtocolAt},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.IPPROTO_UDP, Jf: 3},
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: ipv4Header + 2},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.NeighbourPort, Jf: 1},
	{Code: unix.BPF_RET, K: largestEcho},
	{Code: unix.BPF_RET},
}}

func (s *Socket) openEcho4(sealer *wire.Sealer, packet []byte) (source netip.Addr, echo *wire.Packet) {
	return policy.DummyIPv4, s.openEcho(sealer, packet[min(len(packet), ipv4Header):], wire.Envelope{})
}

// SendEcho4 hands the neighbour at mac an echo for own, which is an address of this router.
func (s *Socket) SendEcho4(d protocol.Datagram, own netip.Addr, mac net.HardwareAddr) {
	source := own
	// A link with no MAC addresses may be WireGuard, which takes each source from one peer only.
	if d.Echo.Along == wire.Forest && len(mac) > 0 {
		source = policy.DummyIPv4
	}
	to := &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_IP), Ifindex: int(d.Hop.Interface)}
	to.Halen = uint8(copy(to.Addr[:], mac))
	// The seal leaves out the addresses, which a neighbour's NAT may change.
	payload := s.sealer.Seal(d.Packet, wire.Envelope{To: d.To})
	s.catcher4.expect(*d.Packet.Answer)
	s.packets.write(udp4Packet(source, own, payload), to)
}

func udp4Packet(source, destination netip.Addr, payload []byte) []byte {
	packet := append(make([]byte, ipv4Header+udpHeader), payload...)
	packet[0], packet[1] = 4<<4|ipv4Header/4, classNetworkControl
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)))
	packet[8], packet[ipv4ProtocolAt] = echoHopLimit, unix.IPPROTO_UDP
	copy(packet[12:], source.AsSlice())
	copy(packet[16:], destination.AsSlice())
	binary.BigEndian.PutUint16(packet[10:], checksum.Of(packet[:ipv4Header]))
	putUDPHeader(packet[ipv4Header:], len(payload)) // IPv4 needs no checksum in it
	return packet
}
