package agent

import (
	"context"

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
	*packetSocket
	arrivals chan frameArrival
}

type frameArrival struct {
	index int
	frame wire.Frame
}

func openFrameSocket() (*frameSocket, error) {
	// Only a socket for all protocols sees a frame before the bridge takes it, so the kernel filters.
	socket, err := openPacketSocket(unix.SOCK_RAW, unix.ETH_P_ALL, []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: etherTypeAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.EtherType, Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetTypeKey},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.PACKET_OUTGOING, Jt: 1},
		{Code: unix.BPF_RET, K: largestFrame},
		{Code: unix.BPF_RET},
	})
	if err != nil {
		return nil, err
	}
	return &frameSocket{socket, make(chan frameArrival, frameQueue)}, nil
}

// send never waits, and may be called from any goroutine. The protocol copes with loss.
func (s *frameSocket) send(index int, frame []byte) {
	_ = s.write(frame, &unix.SockaddrLinklayer{Ifindex: index})
}

// listen opens frames until the socket is closed.
func (s *frameSocket) listen(ctx context.Context, opener *wire.Sealer) {
	s.read(largestFrame, func(index int, data []byte) bool {
		if frame, sealed := opener.OpenFrame(data); sealed {
			select {
			case s.arrivals <- frameArrival{index, frame}:
			case <-ctx.Done():
			}
		}
		return ctx.Err() == nil
	})
}
