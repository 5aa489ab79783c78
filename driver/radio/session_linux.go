package radio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// session is a socket to one family of generic netlink.
type session struct {
	nlsocket.Socket
	family attributes // as the kernel describes it
}

func dial() (session, error) {
	s, err := dialFamily(unix.NL80211_GENL_NAME)
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ENOENT) {
		return session{}, ErrNoRadio
	} else if err != nil {
		return session{}, fmt.Errorf("open nl80211: %w", err)
	}
	return s, nil
}

func dialFamily(name string) (session, error) {
	socket, err := nlsocket.Open(unix.NETLINK_GENERIC)
	if err != nil {
		return session{}, err
	}
	found, err := exchange(socket, unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, 0, nl.NewRtAttr(unix.CTRL_ATTR_FAMILY_NAME, nl.ZeroTerminated(name)))
	if err != nil || len(found) == 0 {
		socket.Close()
		return session{}, cmp.Or(err, error(unix.ENOENT))
	}
	return session{socket, found[0]}, nil
}

// ask sends a command about the interface with that index.
func (s session) ask(command uint8, index, flags int, more ...*nl.RtAttr) ([]attributes, error) {
	about := nl.NewRtAttr(unix.NL80211_ATTR_IFINDEX, nl.Uint32Attr(uint32(index)))
	return exchange(s.Socket, int(s.family.number(unix.CTRL_ATTR_FAMILY_ID)), command, flags, append(more, about)...)
}

func exchange(socket nlsocket.Socket, family int, command uint8, flags int, fields ...*nl.RtAttr) (replies []attributes, err error) {
	const version = 1 // nl80211 has no other, and the kernel's list of families reads none
	request := nl.NewNetlinkRequest(family, flags)
	request.AddRawData([]byte{command, version, 0, 0}) // a struct genlmsghdr
	for _, field := range fields {
		request.AddRawData(field.Serialize())
	}
	err = socket.Each(func(body []byte) {
		replies = append(replies, parseAttributes(slices.Clone(body[min(len(body), unix.GENL_HDRLEN):])))
	}, request)
	if errors.Is(err, nl.ErrDumpInterrupted) { // each reply is still true
		err = nil
	}
	return replies, err
}

// join subscribes to one of the family's multicast groups.
func (s session) join(name string) error {
	for _, listed := range s.family.nested(unix.CTRL_ATTR_MCAST_GROUPS) {
		if group := parseAttributes(listed); unix.ByteSliceToString(group[unix.CTRL_ATTR_MCAST_GRP_NAME]) == name {
			return unix.SetsockoptInt(int(s.Socket), unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, int(group.number(unix.CTRL_ATTR_MCAST_GRP_ID)))
		}
	}
	return fmt.Errorf("the kernel has no group %q", name)
}

// listen lends event each message of a group, until ctx ends or it fails. It closes the session. An overrun loses events.
func (s session) listen(ctx context.Context, group string, event func(body []byte)) error {
	events := os.NewFile(uintptr(s.Socket), "netlink events")
	defer events.Close()
	err := s.join(group)
	defer context.AfterFunc(ctx, func() { _ = events.Close() })()
	buffer := make([]byte, nlsocket.ReplySize)
	for err == nil || errors.Is(err, unix.ENOBUFS) {
		var size int
		size, err = events.Read(buffer)
		messages, _ := syscall.ParseNetlinkMessage(buffer[:size]) // none, of one too long for the buffer
		for _, m := range messages {
			event(m.Data)
		}
	}
	return err
}
