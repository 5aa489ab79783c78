package driver

import (
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// requester is a socket that has the driver's requests as its methods.
type requester nlsocket.Socket

func openRequester(family int) (requester, error) {
	socket, err := nlsocket.Open(family)
	return requester(socket), err
}

func (r requester) close() { nlsocket.Socket(r).Close() }

// do sends requests as one datagram, and returns the body of the last reply.
func (r requester) do(requests ...*nl.NetlinkRequest) (reply []byte, refusal error) {
	refusal = r.each(func(body []byte) { reply = append(reply[:0], body...) }, requests...)
	return reply, refusal
}

func (r requester) each(visit func(body []byte), requests ...*nl.NetlinkRequest) (refusal error) {
	return nlsocket.Socket(r).Each(visit, requests...)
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
		nlsocket.EachAttribute(data, func(has uint16, value []byte) {
			if has == kind {
				found = value
			}
		})
		data = found
	}
	return data
}
