package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// packetSocket sends and receives below routing and the firewall.
type packetSocket struct {
	file *os.File
	raw  syscall.RawConn
}

// openPacketSocket receives nothing until it is bound. Its kind says whether data has the link's header.
func openPacketSocket(kind int) (*packetSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	s := &packetSocket{file: os.NewFile(uintptr(fd), "packet socket")}
	if s.raw, err = s.file.SyscallConn(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// selection says what a packet socket receives: what the filter passes of one protocol, on one interface or on all.
// The kernel runs the filter on every packet of that protocol, so a socket should be open only where and while it is needed.
type selection struct {
	kind     int
	protocol uint16
	index    int
	filter   []unix.SockFilter
	// outgoing adds what the router sends, and tags has the kernel say which VLAN tag it took off.
	outgoing, tags bool
}

// listen hands each arrival to take, on a goroutine of its own, until the socket is closed. Take must not keep the data.
func (sel selection) listen(largest int, take func(index int, data []byte)) (*packetSocket, error) {
	s, err := sel.open()
	if err == nil {
		go s.read(make([]byte, largest), take)
	}
	return s, err
}

func (sel selection) open() (*packetSocket, error) {
	s, err := openPacketSocket(sel.kind)
	if err != nil {
		return nil, err
	}
	_ = s.raw.Control(func(handle uintptr) { // it has only just been opened
		fd := int(handle)
		if !sel.outgoing {
			_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // saves a copy, since Linux 4.20
		}
		if sel.tags {
			_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1) // every kernel has it
		}
		if err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(sel.filter)), Filter: &sel.filter[0]}); err == nil {
			err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(sel.protocol), Ifindex: sel.index})
		}
	})
	if err != nil {
		s.close()
		return nil, fmt.Errorf("set up a packet socket: %w", err)
	}
	return s, nil
}

func networkOrder(value uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, value))
}

// close does not wait, as the kernel takes some milliseconds over a socket that is bound.
func (s *packetSocket) close() { go s.file.Close() }

// write never waits, and may be called from any goroutine. Whoever sends copes with loss.
func (s *packetSocket) write(data []byte, to *unix.SockaddrLinklayer) {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), data, 0, to) })
}

func (s *packetSocket) read(buffer []byte, take func(index int, data []byte)) {
	_ = s.raw.Read(func(fd uintptr) (done bool) {
		for {
			size, from, err := unix.Recvfrom(int(fd), buffer, 0)
			if link, ok := from.(*unix.SockaddrLinklayer); err == nil && ok {
				take(link.Ifindex, buffer[:size])
			} else if !errors.Is(err, unix.ENETDOWN) { // which is said once, and may hide frames that wait
				return false
			}
		}
	})
}
