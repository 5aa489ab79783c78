package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// packetSocket sends and receives below routing and the firewall, on any interface.
type packetSocket struct {
	file *os.File
	raw  syscall.RawConn
}

// openPacketSocket receives what the filter passes of one protocol. Its kind says whether data has the link's header.
func openPacketSocket(kind int, protocol uint16, filter []unix.SockFilter) (*packetSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	s := &packetSocket{file: os.NewFile(uintptr(fd), "packet socket")}
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) // saves a copy, since Linux 4.20
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(protocol)})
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

func networkOrder(value uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, value))
}

func (s *packetSocket) close() { _ = s.file.Close() }

// write never waits, and may be called from any goroutine.
func (s *packetSocket) write(data []byte, to *unix.SockaddrLinklayer) (err error) {
	return errors.Join(s.raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), data, 0, to) }), err)
}

// read hands each arrival to take, which must not keep the data, until the socket is closed or take returns false.
func (s *packetSocket) read(largest int, take func(index int, data []byte) bool) {
	buffer := make([]byte, largest)
	_ = s.raw.Read(func(fd uintptr) (done bool) {
		for {
			size, from, err := unix.Recvfrom(int(fd), buffer, 0)
			link, ok := from.(*unix.SockaddrLinklayer)
			if err != nil || !ok {
				return false
			}
			if !take(link.Ifindex, buffer[:size]) {
				return true
			}
		}
	})
}
