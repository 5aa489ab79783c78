package driver

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// requester is a netlink socket for requests that the library's package nl encodes. The library's
// own calls would take 200 kB of a small router's flash, and allocate 64 kB each.
type requester int

func openRequester(family int) (requester, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, family)
	return requester(fd), err
}

func (r requester) close() {
	if r >= 0 {
		_ = unix.Close(int(r))
	}
}

// do sends requests as one datagram, and returns the body of the last reply.
func (r requester) do(requests ...*nl.NetlinkRequest) (reply []byte, refusal error) {
	refusal = r.each(func(body []byte) { reply = append(reply[:0], body...) }, requests...)
	return reply, refusal
}

// replySize holds any one datagram from the kernel.
const replySize = 8192

var replyBuffers = sync.Pool{New: func() any { return new([replySize]byte) }}

// each lends visit the body of every reply. The kernel has done the work, and
// queued any refusal, when the write returns; each read draws more of a dump.
func (r requester) each(visit func(body []byte), requests ...*nl.NetlinkRequest) (refusal error) {
	var datagram []byte
	for _, request := range requests {
		datagram = append(datagram, request.Serialize()...)
	}
	if _, err := unix.Write(int(r), datagram); err != nil {
		return err
	}
	page := replyBuffers.Get().(*[replySize]byte)
	defer replyBuffers.Put(page)
	buffer := page[:]
	var overrun error
	for {
		size, err := unix.Read(int(r), buffer)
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
				refusal = netlink.ErrDumpInterrupted
			}
			if m.Header.Type != unix.NLMSG_ERROR && m.Header.Type != unix.NLMSG_DONE {
				visit(m.Data)
			} else if code := int32(binary.NativeEndian.Uint32(m.Data)); code != 0 && refusal == nil {
				refusal = unix.Errno(-code)
			}
		}
	}
}

func newRequest(kind, flags int, header nl.NetlinkRequestData, attributes []*nl.RtAttr) *nl.NetlinkRequest {
	request := nl.NewNetlinkRequest(kind, flags)
	request.AddData(header)
	for _, a := range attributes {
		request.AddData(a)
	}
	return request
}

func nested(kind int, children ...*nl.RtAttr) *nl.RtAttr {
	parent := nl.NewRtAttr(kind|unix.NLA_F_NESTED, nil)
	for _, child := range children {
		parent.AddChild(child)
	}
	return parent
}

func text(kind int, value string) *nl.RtAttr { return nl.NewRtAttr(kind, nl.ZeroTerminated(value)) }

func number(kind, value int) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(uint32(value))) }

func octets(kind int, value ...byte) *nl.RtAttr { return nl.NewRtAttr(kind, value) }

func numberOf(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

// rawBody is a message's header and attributes, ready to send.
type rawBody []byte

func (b rawBody) Len() int          { return len(b) }
func (b rawBody) Serialize() []byte { return b }

// attribute follows a path of nested attributes that come after a message's header, and returns nil if it is not there.
func attribute(message []byte, headerSize int, path ...uint16) []byte {
	data := message[min(len(message), headerSize):]
	for _, kind := range path {
		var found []byte
		eachAttribute(data, func(has uint16, value []byte) {
			if has == kind {
				found = value
			}
		})
		data = found
	}
	return data
}

// eachAttribute allocates nothing, as a dump asks for several of each route.
func eachAttribute(data []byte, visit func(kind uint16, value []byte)) {
	for len(data) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(data))
		if size < unix.SizeofRtAttr || size > len(data) {
			return
		}
		visit(binary.NativeEndian.Uint16(data[2:])&nl.NLA_TYPE_MASK, data[unix.SizeofRtAttr:size:size])
		data = data[min((size+3)&^3, len(data)):]
	}
}
