package uplink

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/policy"
)

const (
	icmpHeader, tcpHeader = 8, 20
	tcpFlagsAt, tcpSumAt  = 13, 16

	flagSYN, flagRST, flagACK = 0x02, 0x04, 0x10
	// Probes come from above the ports that Linux hands out.
	firstPort, ports = 61440, 4096
	// flowLife is how long pings keep one identifier. A flow keeps the NAT with which it began.
	flowLife = 4 * time.Second
)

type protocol struct {
	network string
	ipv6    bool
	// request and reply are ICMP's types, and zero for TCP.
	request, reply byte
}

var (
	icmp4, icmp6 = protocol{"ip4:1", false, 8, 0}, protocol{"ip6:58", true, 128, 129}
	tcp4, tcp6   = protocol{network: "ip4:6"}, protocol{network: "ip6:6", ipv6: true}
)

func (p protocol) tcp() bool { return p.request == 0 }

// prober sends probes that can leave, and be answered, only through one interface.
// It opens no connection: the kernel knows nothing of its SYNs, and resets those that are accepted.
type prober struct {
	index   int
	inMesh  func(netip.Addr) bool
	deliver func(answer)
	sockets map[protocol]*net.IPConn
	secret  [8]byte
	started time.Time
}

func newProber(index int, inMesh func(netip.Addr) bool, deliver func(answer)) *prober {
	p := &prober{index: index, inMesh: inMesh, deliver: deliver, sockets: map[protocol]*net.IPConn{}, started: time.Now()}
	_, _ = rand.Read(p.secret[:]) // never fails
	return p
}

// send treats a failure as a lost probe.
func (p *prober) send(round []probe) {
	for _, one := range round {
		kind, message := p.ping(one)
		if one.target.Port() != 0 {
			kind, message = p.syn(one)
		}
		raw := one.source.As16()
		source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: raw, Ifindex: uint32(p.index)})
		if !kind.ipv6 {
			source = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: [4]byte(raw[12:]), Ifindex: int32(p.index)})
		}
		if socket := p.socket(kind); socket != nil {
			_ = socket.SetWriteDeadline(time.Now().Add(retryInterval / volley)) // its buffer fills behind a queue that has stalled
			_, _, _ = socket.WriteMsgIP(message, source, &net.IPAddr{IP: one.target.Addr().AsSlice()})
		}
	}
}

// ping gives each question its own identifier, so that NAT takes it for a flow of its own. The kernel sums ICMPv6.
func (p *prober) ping(one probe) (protocol, []byte) {
	flow := byte(time.Since(p.started) / flowLife)
	message := append([]byte{icmp6.request, 0, 0, 0, p.secret[0] + flow, p.secret[1] + byte(one.question), byte(one.id >> 8), byte(one.id)}, p.secret[:]...)
	if one.ipv6() {
		return icmp6, message
	}
	message[0] = icmp4.request
	binary.BigEndian.PutUint16(message[2:], checksum.Of(message))
	return icmp4, message
}

// syn bears the probe's id in its sequence number. Some firewalls drop one that offers no segment size.
func (p *prober) syn(one probe) (protocol, []byte) {
	message := binary.BigEndian.AppendUint16(nil, firstPort+(one.id+binary.BigEndian.Uint16(p.secret[4:]))%ports)
	message = binary.BigEndian.AppendUint16(message, one.target.Port())
	message = binary.BigEndian.AppendUint16(append(message, p.secret[2:4]...), one.id)
	message = append(message, 0, 0, 0, 0, 6<<4, flagSYN, 0xfa, 0xf0, 0, 0, 0, 0, 2, 4, 1220>>8, 1220&0xff)
	if one.ipv6() {
		return tcp6, message
	}
	summed := slices.Concat(one.source.AsSlice(), one.target.Addr().AsSlice(), []byte{0, unix.IPPROTO_TCP, 0, byte(len(message))}, message)
	binary.BigEndian.PutUint16(message[tcpSumAt:], checksum.Of(summed))
	return tcp4, message
}

// mine reports whether a SYN's sequence number is a probe's.
func (p *prober) mine(sequence uint32) bool {
	return uint16(sequence>>16) == binary.BigEndian.Uint16(p.secret[2:])
}

func (p *prober) socket(kind protocol) *net.IPConn {
	if p.sockets[kind] == nil {
		config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
			return errors.Join(raw.Control(func(fd uintptr) { err = p.configure(int(fd), kind) }), err)
		}}
		socket, err := config.ListenPacket(context.Background(), kind.network, "")
		if err != nil {
			return nil
		}
		p.sockets[kind], _ = socket.(*net.IPConn)
		go p.listen(socket, kind)
	}
	return p.sockets[kind]
}

func (p *prober) configure(socket int, kind protocol) error {
	err := unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, p.index)
	if !kind.tcp() {
		return err
	}
	// The router's own connections must not wake the agent. A filter sees IPv4's header, but not IPv6's.
	skipHeader := unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH}
	if kind.ipv6 {
		skipHeader = unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM}
		err = errors.Join(err, unix.SetsockoptInt(socket, unix.SOL_IPV6, unix.IPV6_CHECKSUM, tcpSumAt))
	}
	return errors.Join(err, attachFilter(socket, []unix.SockFilter{
		skipHeader,
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2},
		{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: firstPort, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0xffff},
		{Code: unix.BPF_RET | unix.BPF_K},
	}))
}

func attachFilter(socket int, filter []unix.SockFilter) error {
	return unix.SetsockoptSockFprog(socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

func (p *prober) listen(socket net.PacketConn, kind protocol) {
	buffer := make([]byte, 128)
	for {
		size, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if sender, ok := from.(*net.IPAddr); ok && err == nil {
			source, _ := netip.AddrFromSlice(sender.IP)
			if a := p.read(kind, source.Unmap(), buffer[:size]); a.reply != noReply {
				p.deliver(a)
			}
		}
	}
}

func (p *prober) read(kind protocol, source netip.Addr, message []byte) answer {
	const (
		quotedTarget                 = icmpHeader + 16
		unreachable, hostUnreachable = 3, 1
	)
	switch {
	case kind.tcp():
		if len(message) >= tcpHeader {
			if sequence := binary.BigEndian.Uint32(message[8:]) - 1; p.mine(sequence) {
				return answer{uint16(sequence), replyOf(message[tcpFlagsAt])}
			}
		}
	case len(message) > icmpHeader && message[0] == kind.reply && bytes.Equal(message[icmpHeader:], p.secret[:]):
		return answer{binary.BigEndian.Uint16(message[6:]), echoed}
	case kind == icmp4 && len(message) >= quotedTarget+4 && message[0] == unreachable && message[1] == hostUnreachable &&
		netip.AddrFrom4([4]byte(message[quotedTarget:])) == policy.DummyIPv4 && p.inMesh(source):
		return answer{reply: bounced}
	}
	return answer{}
}

func replyOf(flags byte) reply {
	switch flags & (flagSYN | flagRST | flagACK) {
	case flagSYN | flagACK:
		return accepted
	case flagRST | flagACK:
		return refused
	}
	return noReply
}

func (p *prober) close() {
	for _, socket := range p.sockets {
		_ = socket.Close()
	}
}
