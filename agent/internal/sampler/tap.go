package sampler

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/traffic"
)

const (
	// A slot holds the kernel's header, and a frame up to the end of its IP header, or of the one in its tunnel.
	plainSlot, tunnelSlot = 128, 256
	slots                 = 512
	mostQuantum           = 1 << 16
	// loadRandom is where a filter reads a random number: SKF_AD_OFF + SKF_AD_RANDOM.
	loadRandom = 0xfffff000 + 56
)

// tap draws frames from an interface, at random, as sFlow does.
// The kernel writes them to a shared ring, so nothing wakes the agent. It needs no firewall
// module, and also sees what flow offloading takes past the firewall's hooks.
type tap struct {
	socket         int
	ring           []byte
	slotSize, next int
	// quantum is the mean number of frames to a sample, and a power of two.
	quantum uint32
	// inboundOnly means that the kernel passes it no outgoing frames.
	inboundOnly bool
}

func openTap(index, slotSize int) (*tap, error) {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	t := &tap{socket: socket, slotSize: slotSize}
	err = unix.SetsockoptInt(socket, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2)
	if err == nil {
		page := uint32(unix.Getpagesize())
		err = unix.SetsockoptTpacketReq(socket, unix.SOL_PACKET, unix.PACKET_RX_RING,
			&unix.TpacketReq{Block_size: page, Block_nr: slots * uint32(slotSize) / page, Frame_size: uint32(slotSize), Frame_nr: slots})
	}
	if err == nil {
		t.ring, err = unix.Mmap(socket, 0, slots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		err = t.attachFilter(1)
	}
	if err == nil {
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		err = unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index})
	}
	if err != nil {
		t.close()
		return nil, fmt.Errorf("set up a packet socket: %w", err)
	}
	return t, nil
}

func (t *tap) close() {
	if t.ring != nil {
		_ = unix.Munmap(t.ring)
	}
	go unix.Close(t.socket) // it waits some milliseconds for the kernel's readers
}

// setQuantum leaves the old one if the kernel refuses, which serves less well.
func (t *tap) setQuantum(quantum uint32) {
	if quantum = min(max(quantum, 1), mostQuantum); quantum != t.quantum {
		_ = t.attachFilter(quantum)
	}
}

func (t *tap) attachFilter(quantum uint32) error {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: loadRandom},
		{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: quantum - 1, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: uint32(t.slotSize)},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	err := unix.SetsockoptSockFprog(t.socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if err == nil {
		t.quantum = quantum
	}
	return err
}

// quantumFor is the one at which so many frames fill a third to two thirds of the ring.
func quantumFor(frames uint32) uint32 { return 1 << bits.Len32(frames/(slots*2/3)) }

// ignoreOutgoing takes effect at once. A kernel before Linux 4.20 refuses, and then more is drawn than need be.
func (t *tap) ignoreOutgoing(ignore bool) {
	if ignore == t.inboundOnly {
		return
	}
	value := 0
	if t.inboundOnly = ignore; ignore {
		value = 1
	}
	_ = unix.SetsockoptInt(t.socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, value)
}

// drain appends the samples drawn since it was last called.
func (t *tap) drain(samples []traffic.Sample) []traffic.Sample {
	for range slots {
		slot := t.ring[t.next*t.slotSize:][:t.slotSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&slot[0]))
		if atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER == 0 {
			break
		}
		link := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&slot[unix.SizeofTpacket2Hdr]))
		end := min(int(header.Mac)+int(header.Snaplen), t.slotSize)
		s := traffic.Sample{Frames: float64(t.quantum), Size: header.Len, Outgoing: link.Pkttype == unix.PACKET_OUTGOING}
		if frame := slot[min(int(header.Mac), end):end]; link.Hatype == unix.ARPHRD_ETHER && len(frame) >= 12 {
			if s.Peer = traffic.MAC(frame[6:]); s.Outgoing {
				s.Peer = traffic.MAC(frame)
			}
		}
		packet := slot[min(int(header.Net), end):end]
		s.From, s.To = addresses(link.Protocol, packet)
		s.Control, s.Inner = !s.From.IsValid() || isControl(packet), unwrap(packet, s.Outgoing)
		if link.Pkttype != unix.PACKET_OTHERHOST {
			samples = append(samples, s)
		}
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		t.next = (t.next + 1) % slots
	}
	return samples
}

// addresses reads an IP header. The protocol is in the network's byte order.
func addresses(protocol uint16, packet []byte) (from, to netip.Addr) {
	var kind [2]byte
	binary.NativeEndian.PutUint16(kind[:], protocol)
	switch kind := binary.BigEndian.Uint16(kind[:]); {
	case kind == unix.ETH_P_IP && len(packet) >= 20:
		return netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	case kind == unix.ETH_P_IPV6 && len(packet) >= 40:
		return netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
	}
	return from, to
}

// isControl takes a whole IP header.
func isControl(packet []byte) bool {
	const networkControl, hopLimitAt, nextHeaderAt = 6, 7, 6
	if packet[0]>>4 == 4 {
		return packet[1]>>5 >= networkControl
	}
	return packet[0]&0xf>>1 >= networkControl || len(packet) > hopLimitAt && packet[nextHeaderAt] == unix.IPPROTO_ICMPV6 && packet[hopLimitAt] == 255
}
