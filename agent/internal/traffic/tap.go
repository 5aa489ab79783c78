package traffic

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// A slot holds the kernel's header, and a frame up to the end of its IP header.
	slotSize = 128
	slots    = 512
	// loadRandom is where a filter reads a random number: SKF_AD_OFF + SKF_AD_RANDOM.
	loadRandom = 0xfffff000 + 56
)

// sample is a frame that stands for others like it.
type sample struct {
	bytes, frames float64
	size          uint32
	// control means that it is a routing protocol's, or neighbour discovery.
	outgoing, control bool
	// peer is the other end of the link; zero if frames have no such address.
	peer     [6]byte
	from, to netip.Addr
}

// tap draws frames from an interface, each with a chance in proportion to its size, as sFlow does by
// count. The kernel writes them to a shared ring, so nothing wakes the agent. It needs no firewall
// module, and also sees what flow offloading takes past the firewall's hooks.
type tap struct {
	socket int
	ring   []byte
	next   int
	unit   unit
	// quantum is the mean number of units between samples.
	quantum uint32
}

// unit is what a tap draws by. Its value is the least quantum, at which the tap draws every frame.
type unit uint32

const (
	byFrames unit = 1
	byBytes  unit = 64
)

func openTap(index int, by unit) (*tap, error) {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	t := &tap{socket: socket, unit: by}
	err = unix.SetsockoptInt(socket, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2)
	if err == nil {
		page := uint32(unix.Getpagesize())
		err = unix.SetsockoptTpacketReq(socket, unix.SOL_PACKET, unix.PACKET_RX_RING,
			&unix.TpacketReq{Block_size: page, Block_nr: slots * slotSize / page, Frame_size: slotSize, Frame_nr: slots})
	}
	if err == nil {
		t.ring, err = unix.Mmap(socket, 0, slots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		err = t.setQuantum(uint32(by))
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

func (t *tap) setQuantum(quantum uint32) error {
	if quantum == t.quantum {
		return nil
	}
	// Take the frame if a random number below the quantum is less than its length.
	filter := []unix.SockFilter{
		{Code: unix.BPF_LDX | unix.BPF_W | unix.BPF_LEN},
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: loadRandom},
		{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: quantum - 1},
		{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_X, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: slotSize},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	if t.unit == byFrames {
		filter[0] = unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM, K: 1}
	}
	err := unix.SetsockoptSockFprog(t.socket, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if err == nil {
		t.quantum = quantum
	}
	return err
}

// quantumFor is the power of two at which so many units fill a third to two thirds of the ring.
func quantumFor(units float64, by unit) uint32 {
	quantum := uint32(by)
	for float64(quantum)*slots*2/3 < units && quantum <= math.MaxInt32/2 {
		quantum *= 2
	}
	return quantum
}

// drain hands over the samples drawn since it was last called.
func (t *tap) drain(take func(sample)) {
	for range slots {
		slot := t.ring[t.next*slotSize:][:slotSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&slot[0]))
		if atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER == 0 {
			return
		}
		link := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&slot[unix.SizeofTpacket2Hdr]))
		end := min(int(header.Mac)+int(header.Snaplen), slotSize)
		s := sample{bytes: float64(max(header.Len, t.quantum)), frames: float64(t.quantum), size: header.Len, outgoing: link.Pkttype == unix.PACKET_OUTGOING}
		if frame := slot[min(int(header.Mac), end):end]; link.Hatype == unix.ARPHRD_ETHER && len(frame) >= 12 {
			if s.peer = [6]byte(frame[6:]); s.outgoing {
				s.peer = [6]byte(frame)
			}
		}
		packet := slot[min(int(header.Net), end):end]
		s.from, s.to = addresses(link.Protocol, packet)
		s.control = !s.from.IsValid() || isControl(packet)
		if link.Pkttype != unix.PACKET_OTHERHOST {
			take(s)
		}
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		t.next = (t.next + 1) % slots
	}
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
