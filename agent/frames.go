package agent

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	frameQueue    = 64
	largestFrame  = 128
	etherTypeAt   = 12
	packetTypeKey = 0xfffff000 + 4 // SKF_AD_OFF + SKF_AD_PKTTYPE
)

// frameSocket sends and receives on any port of the clients' bridge, even one that is blocked.
type frameSocket struct {
	file     *os.File
	raw      syscall.RawConn
	arrivals chan frameArrival
}

type frameArrival struct {
	index int
	frame wire.Frame
}

func openFrameSocket() (*frameSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	s := &frameSocket{file: os.NewFile(uintptr(fd), "packet socket"), arrivals: make(chan frameArrival, frameQueue)}
	// Only a socket for all protocols sees a frame before the bridge takes it, so the kernel filters.
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: etherTypeAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.EtherType, Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetTypeKey},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.PACKET_OUTGOING, Jt: 1},
		{Code: unix.BPF_RET, K: largestFrame},
		{Code: unix.BPF_RET},
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // saves a copy, since Linux 4.20
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})})
	}
	if err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up a packet socket: %w", err)
	}
	return s, nil
}

func (s *frameSocket) close() { _ = s.file.Close() }

// send never waits, and may be called from any goroutine. The protocol copes with loss.
func (s *frameSocket) send(index int, frame []byte) {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), frame, 0, &unix.SockaddrLinklayer{Ifindex: index}) })
}

// listen opens frames until the socket is closed.
func (s *frameSocket) listen(ctx context.Context, opener *wire.Sealer) {
	buffer := make([]byte, largestFrame)
	_ = s.raw.Read(func(fd uintptr) (done bool) {
		for ctx.Err() == nil {
			size, from, err := unix.Recvfrom(int(fd), buffer, 0)
			link, ok := from.(*unix.SockaddrLinklayer)
			if err != nil || !ok {
				return false
			}
			if frame, sealed := opener.OpenFrame(buffer[:size]); sealed {
				select {
				case s.arrivals <- frameArrival{link.Ifindex, frame}:
				case <-ctx.Done():
				}
			}
		}
		return true
	})
}
