// Package nlsocket sends netlink requests that the library's package nl encodes, and reads the replies.
// The library's own calls would take 200 kB of a small router's flash, and allocate 64 kB each.
package nlsocket

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Socket is the descriptor of a netlink socket that never blocks. It is not safe for concurrent use.
type Socket int

// Open returns a socket of a family such as NETLINK_ROUTE.
func Open(family int) (Socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, family)
	return Socket(fd), err
}

// Close does nothing to a socket that failed to open.
func (s Socket) Close() {
	if s >= 0 {
		_ = unix.Close(int(s))
	}
}

// ReplySize holds any one datagram from the kernel.
const ReplySize = 8192

var replyBuffers = sync.Pool{New: func() any { return new([ReplySize]byte) }}

// Ask is [Socket.Each] on a socket that lasts for the one request.
func Ask(family int, request *nl.NetlinkRequest, visit func(body []byte)) error {
	s, err := Open(family)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Each(visit, request)
}

// Each sends requests as one datagram, and lends visit the body of every reply.
// The kernel has done the work, and queued any refusal, when the write returns; each read draws more of a dump.
func (s Socket) Each(visit func(body []byte), requests ...*nl.NetlinkRequest) (refusal error) {
	var datagram []byte
	for _, request := range requests {
		datagram = append(datagram, request.Serialize()...)
	}
	if _, err := unix.Write(int(s), datagram); err != nil {
		return err
	}
	page := replyBuffers.Get().(*[ReplySize]byte)
	defer replyBuffers.Put(page)
	buffer := page[:]
	var overrun error
	for {
		size, err := unix.Read(int(s), buffer)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return cmp.Or(refusal, overrun)
		case errors.Is(err, unix.ENOBUFS):
			overrun = err
			continue // what did fit must not be left for the next request
		case err != nil:
			return err
		}
		messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
		for _, m := range messages {
			if m.Header.Flags&unix.NLM_F_DUMP_INTR != 0 {
				refusal = nl.ErrDumpInterrupted
			}
			if m.Header.Type != unix.NLMSG_ERROR && m.Header.Type != unix.NLMSG_DONE {
				visit(m.Data)
			} else if code := int32(binary.NativeEndian.Uint32(m.Data)); code != 0 && refusal == nil {
				refusal = unix.Errno(-code)
			}
		}
	}
}

// EachAttribute allocates nothing, as a dump asks for several of each route. It stops at one that is damaged.
func EachAttribute(data []byte, visit func(kind uint16, value []byte)) {
	for len(data) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(data))
		if size < unix.SizeofRtAttr || size > len(data) {
			return
		}
		visit(binary.NativeEndian.Uint16(data[2:])&nl.NLA_TYPE_MASK, data[unix.SizeofRtAttr:size:size])
		data = data[min((size+3)&^3, len(data)):]
	}
}
