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

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/checksum"
)

const icmpHeader = 8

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
	answers  chan<- struct{}
	sockets  map[family]net.PacketConn
	secret   [16]byte
	sequence uint16
}

func newPinger(index int, answers chan<- struct{}) *pinger {
	p := &pinger{index: index, answers: answers, sockets: map[family]net.PacketConn{}}
	_, _ = rand.Read(p.secret[:]) // never fails
	return p
}

// send treats a failure as a lost ping. With nobody to ask, as on a
// point-to-point link, the carrier and the route are all there is to check.
func (p *pinger) send(targets []netip.Addr) {
	if len(targets) == 0 {
		p.answered()
	}
	p.sequence++
	for _, target := range targets {
		kind := ipv6
		if target.Is4() {
			kind = ipv4
		}
		request := append([]byte{kind.request, 0, 0, 0, p.secret[0], p.secret[1]}, byte(p.sequence>>8), byte(p.sequence))
		request = append(request, p.secret[:]...)
		if kind == ipv4 { // the kernel sums ICMPv6
			binary.BigEndian.PutUint16(request[2:], checksum.Of(request))
		}
		if socket := p.socket(kind); socket != nil {
			_, _ = socket.WriteTo(request, &net.IPAddr{IP: target.AsSlice()})
		}
	}
}

func (p *pinger) socket(kind family) net.PacketConn {
	if p.sockets[kind] == nil {
		config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
			bind := func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, p.index) }
			return errors.Join(raw.Control(bind), err)
		}}
		socket, err := config.ListenPacket(context.Background(), kind.network, "")
		if err != nil {
			return nil
		}
		p.sockets[kind] = socket
		go p.listen(socket, kind)
	}
	return p.sockets[kind]
}

func (p *pinger) listen(socket net.PacketConn, kind family) {
	buffer := make([]byte, 128)
	for {
		size, _, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if size > icmpHeader && buffer[0] == kind.reply && bytes.Equal(buffer[icmpHeader:size], p.secret[:]) {
			p.answered()
		}
	}
}

func (p *pinger) answered() {
	select {
	case p.answers <- struct{}{}:
	default:
	}
}

func (p *pinger) close() {
	if p == nil {
		return
	}
	for _, socket := range p.sockets {
		_ = socket.Close()
	}
}
