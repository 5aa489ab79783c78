package uplink

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/policy"
)

const (
	icmpHeader = 8
	// timedRounds covers a queue of some seconds, in which answers come after later pings.
	timedRounds = 16
)

// answer says which round's ping was answered.
type answer struct {
	question question
	sequence uint16
}

type family struct {
	network        string
	request, reply byte
}

var (
	ipv4 = family{"ip4:1", 8, 0}
	ipv6 = family{"ip6:58", 128, 129}
)

// pinger sends echo requests that can leave, and be answered, only through one interface.
type pinger struct {
	index    int
	inMesh   func(netip.Addr) bool
	answers  chan<- answer
	sockets  map[family]*net.IPConn
	secret   [16]byte
	sequence uint16
	sentAt   [timedRounds]time.Time
}

func newPinger(index int, inMesh func(netip.Addr) bool, answers chan<- answer) *pinger {
	p := &pinger{index: index, inMesh: inMesh, answers: answers, sockets: map[family]*net.IPConn{}}
	_, _ = rand.Read(p.secret[:]) // never fails
	return p
}

// send treats a failure as a lost ping.
func (p *pinger) send(round []ping) {
	p.sequence++
	p.sentAt[p.sequence%timedRounds] = time.Now()
	for _, one := range round {
		// Each question has its own identifier, so that NAT takes it for a flow of its own. A flow
		// keeps the NAT with which it began, so the identifier also changes every few seconds.
		request := []byte{ipv6.request, 0, 0, 0, p.secret[0] + byte(p.sequence/8), p.secret[1] + byte(one.question), byte(p.sequence >> 8), byte(p.sequence)}
		request = append(append(request, p.secret[:]...), byte(one.question), 0)
		kind, source := ipv6, unix.PktInfo6(&unix.Inet6Pktinfo{Addr: one.source.As16(), Ifindex: uint32(p.index)})
		if one.target.Is4() { // the kernel sums ICMPv6
			kind, request[0] = ipv4, ipv4.request
			binary.BigEndian.PutUint16(request[2:], checksum.Of(request))
			raw := one.source.As16()
			source = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: [4]byte(raw[12:]), Ifindex: int32(p.index)})
		}
		if socket := p.socket(kind); socket != nil {
			_, _, _ = socket.WriteMsgIP(request, source, &net.IPAddr{IP: one.target.AsSlice()})
		}
	}
}

// since returns the age of a round, if it is a recent one.
func (p *pinger) since(sequence uint16) (time.Duration, bool) {
	sent := p.sentAt[sequence%timedRounds]
	return time.Since(sent), p.sequence-sequence < timedRounds && !sent.IsZero()
}

func (p *pinger) socket(kind family) *net.IPConn {
	if p.sockets[kind] == nil {
		config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
			bind := func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, p.index) }
			return errors.Join(raw.Control(bind), err)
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

func (p *pinger) listen(socket net.PacketConn, kind family) {
	buffer := make([]byte, 128)
	for {
		size, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if sender, ok := from.(*net.IPAddr); ok && err == nil {
			source, _ := netip.AddrFromSlice(sender.IP)
			p.read(kind, source.Unmap(), buffer[:size])
		}
	}
}

func (p *pinger) read(kind family, source netip.Addr, message []byte) {
	const (
		asked                        = icmpHeader + len(p.secret)
		quotedTarget                 = icmpHeader + 16
		unreachable, hostUnreachable = 3, 1
	)
	var q question
	switch {
	case len(message) > asked && message[0] == kind.reply && bytes.Equal(message[icmpHeader:asked], p.secret[:]):
		if q = question(message[asked]); q >= askLoop {
			return
		}
	// Every router of the mesh refuses the dummy address in just this way.
	case kind == ipv4 && len(message) >= quotedTarget+4 && message[0] == unreachable && message[1] == hostUnreachable &&
		netip.AddrFrom4([4]byte(message[quotedTarget:])) == policy.DummyIPv4 && p.inMesh(source):
		q = askLoop
	default:
		return
	}
	select {
	case p.answers <- answer{q, binary.BigEndian.Uint16(message[6:])}:
	default:
	}
}

func (p *pinger) close() {
	for _, socket := range p.sockets {
		_ = socket.Close()
	}
}
