package uplink

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	// loadProtocol is where a filter reads the frame's type: SKF_AD_OFF + SKF_AD_PROTOCOL.
	loadProtocol       = 0xfffff000
	ipv4Header         = 20
	ipv6Header         = 40
	longestHeaders     = 60 + tcpHeader
	tapBuffer, tapRead = 64 << 10, 2 * mostHandshakes
)

// handshakeFilter passes the headers of TCP segments with SYN or RST.
var handshakeFilter = []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: loadProtocol},
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.ETH_P_IP, Jt: 4},
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.ETH_P_IPV6, Jf: 11},
	{Code: unix.BPF_LDX | unix.BPF_IMM, K: ipv6Header},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: 6}, // the next header
	{Code: unix.BPF_JMP | unix.BPF_JA, K: 4},
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: 6}, // IPv4's fragment offset
	{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: 0x1fff, Jt: 6},
	{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: 9}, // its protocol
	{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: unix.IPPROTO_TCP, Jf: 3},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_IND, K: tcpFlagsAt},
	{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: flagSYN | flagRST, Jf: 1},
	{Code: unix.BPF_RET | unix.BPF_K, K: longestHeaders},
	{Code: unix.BPF_RET | unix.BPF_K},
}

// tap sees the handshakes on an uplink. It never wakes the agent, and the kernel drops what a round has no room for. The zero value is closed.
type tap struct {
	socket int
	isOpen bool
}

// open may fail, and then probes alone judge the line.
func (t *tap) open(index int) {
	if t.isOpen {
		return
	}
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return
	}
	t.socket, t.isOpen = socket, true
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, tapBuffer) // the default serves too
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	if attachFilter(socket, handshakeFilter) != nil || unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}) != nil {
		t.close()
	}
}

func (t *tap) close() {
	if t.isOpen {
		go unix.Close(t.socket) // it waits some milliseconds for the kernel's readers
	}
	t.isOpen = false
}

// drain returns the segments since it was last called, but for SYNs whose sequence numbers are a probe's.
func (t *tap) drain(isProbe func(sequence uint32) bool) (segments []segment) {
	var buffer [longestHeaders]byte
	for i := 0; t.isOpen && i < tapRead; i++ {
		size, from, err := unix.Recvfrom(t.socket, buffer[:], 0)
		link, ok := from.(*unix.SockaddrLinklayer)
		if err != nil || !ok {
			break
		}
		if s, ok := readSegment(buffer[:size], link.Pkttype == unix.PACKET_OUTGOING, isProbe); ok {
			segments = append(segments, s)
		}
	}
	return segments
}

func readSegment(packet []byte, outgoing bool, isProbe func(uint32) bool) (segment, bool) {
	if len(packet) < ipv4Header+tcpHeader {
		return segment{}, false
	}
	header, addresses := int(packet[0]&0xf)*4, packet[12:ipv4Header]
	if packet[0]>>4 == 6 {
		header, addresses = ipv6Header, packet[8:ipv6Header]
	}
	if len(packet) < header+tcpHeader {
		return segment{}, false
	}
	tcp := packet[header:]
	from, _ := netip.AddrFromSlice(addresses[:len(addresses)/2])
	to, _ := netip.AddrFromSlice(addresses[len(addresses)/2:])
	fromPort, toPort := binary.BigEndian.Uint16(tcp), binary.BigEndian.Uint16(tcp[2:])
	if outgoing {
		opens := tcp[tcpFlagsAt]&(flagSYN|flagRST|flagACK) == flagSYN
		return segment{handshake: handshake{netip.AddrPortFrom(to, toPort), fromPort}}, opens && !isProbe(binary.BigEndian.Uint32(tcp[4:]))
	}
	s := segment{handshake{netip.AddrPortFrom(from, fromPort), toPort}, replyOf(tcp[tcpFlagsAt])}
	return s, s.reply != noReply
}
