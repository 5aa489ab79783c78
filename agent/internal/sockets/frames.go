package sockets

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

// Frames sends and receives on any port of the clients' bridge, even one that is blocked.
type Frames struct {
	*packetSocket
	Arrivals chan FrameArrival
}

type FrameArrival struct {
	Index int
	Frame wire.Frame
}

func OpenFrames() (*Frames, error) {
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
	return &Frames{socket, make(chan FrameArrival, frameQueue)}, nil
}

func (s *Frames) Close() { s.close() }

// Send never waits, and may be called from any goroutine. The protocol copes with loss.
func (s *Frames) Send(index int, frame []byte) {
	_ = s.write(frame, &unix.SockaddrLinklayer{Ifindex: index})
}

// Listen opens frames until the socket is closed.
func (s *Frames) Listen(ctx context.Context, opener *wire.Sealer) {
	s.read(largestFrame, func(index int, data []byte) bool {
		if frame, sealed := opener.OpenFrame(data); sealed {
			select {
			case s.Arrivals <- FrameArrival{index, frame}:
			case <-ctx.Done():
			}
		}
		return ctx.Err() == nil
	})
}
