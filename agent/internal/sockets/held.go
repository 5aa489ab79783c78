package sockets

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/driver"
)

// largestHeld is a full frame.
const largestHeld = 14 + 1500

const markKey = 0xfffff000 + 20 // SKF_AD_OFF + SKF_AD_MARK

// skipRelayed begins a filter, so that what the agent sends for other hosts is not taken for the router's own.
func skipRelayed() []unix.SockFilter {
	_, _, relayed := driver.ChatterMarks()
	return []unix.SockFilter{{Code: loadWord | abs, K: markKey}, {Code: is, K: relayed, Jf: 1}, {Code: unix.BPF_RET}}
}

// heldFilter takes the frames that the bridge has marked as held, and those of the router's own that it is about to.
func heldFilter() []unix.SockFilter {
	const ipv4, ipv6, ports, take, leave = 14, 20, 31, 35, 36
	mask, held, _ := driver.ChatterMarks()
	return linked([]unix.SockFilter{
		{Code: loadByte | abs},
		{Code: has, K: 1, Jf: leave},
		{Code: loadWord | abs, K: markKey},
		{Code: unix.BPF_ALU | unix.BPF_AND, K: mask},
		{Code: is, K: held, Jt: take},
		{Code: is, Jf: leave},
		{Code: loadWord | abs, K: packetTypeKey},
		{Code: is, K: unix.PACKET_OUTGOING, Jf: leave},
		{Code: loadHalf | abs, K: etherTypeAt},
		{Code: is, K: unix.ETH_P_ARP, Jf: ipv4},
		{Code: loadHalf | abs, K: 14 + 6},
		{Code: is, K: 1, Jf: leave},
		{Code: loadWord | abs, K: 14 + 14},
		{Code: is, Jt: leave, Jf: take},

		ipv4: {Code: is, K: unix.ETH_P_IP, Jf: ipv6},
		{Code: loadHalf | abs, K: 14 + 6},
		{Code: has, K: 0x1fff, Jt: leave},
		{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH, K: 14},
		{Code: loadByte | abs, K: 14 + 9},
		{Code: is, K: unix.IPPROTO_UDP, Jt: ports, Jf: leave},

		ipv6: {Code: is, K: unix.ETH_P_IPV6, Jf: leave},
		{Code: unix.BPF_LDX | unix.BPF_IMM, K: 40},
		{Code: loadByte | abs, K: 14 + 6},
		{Code: is, K: unix.IPPROTO_UDP, Jt: ports},
		{Code: is, K: unix.IPPROTO_ICMPV6, Jf: leave},
		{Code: loadByte | indexed, K: 14},
		{Code: is, K: 133, Jt: take},
		{Code: is, K: 135, Jf: leave},
		{Code: loadWord | abs, K: 14 + 8},
		{Code: is, Jt: leave},
		{Code: unix.BPF_RET, K: largestHeld},

		ports: {Code: loadHalf | indexed, K: 14 + 2},
		{Code: is, K: 67, Jt: take},
		{Code: is, K: 68, Jt: take},
		{Code: is, K: 547, Jt: take, Jf: leave},

		take:  {Code: unix.BPF_RET, K: largestHeld},
		leave: {Code: unix.BPF_RET},
	})
}

// finishChecksum does what the sender of a UDP packet left to a network card. The field holds the pseudo-header's sum.
func finishChecksum(frame []byte) {
	if len(frame) < 14+40+8 {
		return
	}
	protocol, start := frame[14+6], 14+40
	if frame[14]>>4 == 4 {
		protocol, start = frame[14+9], 14+int(frame[14]&15)*4
	}
	if protocol == unix.IPPROTO_UDP && len(frame) >= start+8 {
		sum := checksum.Of(frame[start:])
		if sum == 0 {
			sum = 0xffff
		}
		binary.BigEndian.PutUint16(frame[start+6:], sum)
	}
}

// Relay sends frames into a bridge for other hosts. One for a group leaves by the tunnels alone.
type Relay struct {
	socket *packetSocket
	vlans  *VLANs
}

// OpenRelay serves any bridge.
func (s *Frames) OpenRelay() (Relay, error) {
	socket, err := openPacketSocket(unix.SOCK_RAW)
	if err != nil {
		return Relay{}, err
	}
	_, _, relayed := driver.ChatterMarks()
	_ = socket.raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, int(relayed)) })
	if err != nil {
		socket.close()
	}
	return Relay{socket, &s.VLANs}, err
}

// Send never waits.
func (r Relay) Send(bridge int, frame []byte) {
	r.socket.write(r.vlans.retag(bridge, frame), &unix.SockaddrLinklayer{Ifindex: bridge})
}

// Close releases the socket.
func (r Relay) Close() { r.socket.close() }
