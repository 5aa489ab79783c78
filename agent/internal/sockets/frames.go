package sockets

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	frameQueue    = 64
	largestFrame  = wire.MaxFrame
	etherTypeAt   = 12
	packetTypeKey = 0xfffff000 + 4 // SKF_AD_OFF + SKF_AD_PKTTYPE
)

var agentsFrames = []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: etherTypeAt},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.EtherType, Jf: 3},
	{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: packetTypeKey},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.PACKET_OUTGOING, Jt: 1},
	{Code: unix.BPF_RET, K: largestFrame},
	{Code: unix.BPF_RET},
}

// Frames sends and receives on the clients' bridge, and on any of their ports, even one that is blocked.
type Frames struct {
	Arrivals chan FrameArrival
	VLANs    VLANs

	keys   *wire.Keyring
	done   chan struct{}
	sender *packetSocket
	// listeners are by the index of their interface.
	listeners map[int]*packetSocket
}

// FrameArrival is a sealed frame, and the index of the interface by which it came.
type FrameArrival struct {
	Index int
	Frame wire.Frame
}

// OpenFrames listens nowhere yet.
func OpenFrames(keys *wire.Keyring) (*Frames, error) {
	sender, err := openPacketSocket(unix.SOCK_RAW)
	return &Frames{Arrivals: make(chan FrameArrival, frameQueue), keys: keys, done: make(chan struct{}), sender: sender}, err
}

// Follow listens on just this bridge and these ports. With no bridge, its index is zero.
func (s *Frames) Follow(bridge int, ports []int) (problems []string) {
	old := s.listeners
	s.listeners = map[int]*packetSocket{}
	listen := func(index int, protocol uint16) {
		socket, known := old[index]
		if delete(old, index); !known {
			var err error
			if socket, err = (selection{kind: unix.SOCK_RAW, protocol: protocol, index: index, filter: agentsFrames}).listen(largestFrame, s.opener()); err != nil {
				if !errors.Is(err, unix.ENODEV) { // else it has just gone
					problems = append(problems, fmt.Sprintf("cannot watch interface %d for loops: %v", index, err))
				}
				return
			}
		}
		s.listeners[index] = socket
	}
	if bridge != 0 {
		listen(bridge, wire.EtherType)
	}
	for _, index := range ports {
		listen(index, unix.ETH_P_ALL) // only a socket for all protocols sees a frame before the bridge takes it
	}
	for _, socket := range old {
		socket.close()
	}
	return problems
}

func (s *Frames) opener() func(index int, data []byte) {
	sealer := s.keys.Sealer()
	return func(index int, data []byte) {
		if frame, sealed := sealer.OpenFrame(data); sealed {
			select {
			case s.Arrivals <- FrameArrival{index, frame}:
			case <-s.done:
			}
		}
	}
}

// Close must be called by the goroutine that calls Follow.
func (s *Frames) Close() {
	close(s.done)
	s.Follow(0, nil)
	s.sender.close()
}

// Send never waits, and may be called from any goroutine.
func (s *Frames) Send(index int, frame []byte) {
	s.sender.write(s.VLANs.retag(index, frame), &unix.SockaddrLinklayer{Ifindex: index})
}
