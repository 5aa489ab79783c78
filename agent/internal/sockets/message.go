package sockets

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// message is the argument of sendmsg and recvmsg on an IPv6 socket.
type message struct {
	peer          unix.RawSockaddrInet6
	payload, info []byte
}

// transfer makes one of those calls, which never waits, and trims the message
// to what passed. The usual calls would each wake the runtime's monitor thread,
// which is a fifth of all that an idle agent costs.
func (m *message) transfer(call, fd uintptr, flags int) error {
	vector := unix.Iovec{Base: &m.payload[0]}
	vector.SetLen(len(m.payload))
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&m.peer)), Namelen: unix.SizeofSockaddrInet6, Iov: &vector, Iovlen: 1, Control: &m.info[0]}
	header.SetControllen(len(m.info))
	size, _, errno := unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(&header)), uintptr(flags|unix.MSG_DONTWAIT))
	if errno != 0 {
		return errno
	}
	m.payload, m.info = m.payload[:size], m.info[:header.Controllen]
	return nil
}

// bestEffort is the ancillary data that gives one datagram the traffic class zero.
func bestEffort() []byte {
	const classSize = 4
	info := make([]byte, unix.CmsgSpace(classSize))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&info[0]))
	header.Level, header.Type = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	header.SetLen(unix.CmsgLen(classSize))
	return info
}
