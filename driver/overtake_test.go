package driver

import (
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// classesOnArrival sends a flow of datagrams to the loopback address, and returns the traffic classes that they arrive with.
func classesOnArrival(t *testing.T, to string, class, size, count int) (classes []int) {
	level, ask, set := unix.IPPROTO_IP, unix.IP_RECVTOS, unix.IP_TOS
	if address(to).Is6() {
		level, ask, set = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, unix.IPV6_TCLASS
	}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: address(to).AsSlice()})
	must(t, err)
	defer conn.Close()
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) {
		must(t, unix.SetsockoptInt(int(fd), level, ask, 1))
		must(t, unix.SetsockoptInt(int(fd), level, set, class))
	}))
	for range count {
		_, err = conn.WriteTo(make([]byte, size), conn.LocalAddr())
		must(t, err)
		details := make([]byte, 64)
		_, length, _, _, err := conn.ReadMsgUDP(make([]byte, 1), details)
		must(t, err)
		messages, err := unix.ParseSocketControlMessage(details[:length])
		must(t, err)
		classes = append(classes, int(slices.Max(messages[0].Data))) // one byte is set, in either byte order
	}
	return classes
}

func TestOnlyPacketsWithNoClassOvertake(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
		const ecn, cs4, expedited = 0x02, 0x80, 0xb8
		for _, c := range []struct {
			interfaces []string
			sent, want int
		}{{[]string{"lo"}, ecn, cs4 | ecn}, {[]string{"lo"}, expedited, expedited}, {[]string{"mesh0"}, 0, 0}, {nil, ecn, ecn}} {
			must(t, d.ApplyOvertaking(c.interfaces))
			for _, to := range []string{"127.0.0.1", "::1"} {
				if got := classesOnArrival(t, to, c.sent, 1, 1)[0]; got != c.want {
					t.Errorf("with overtaking on %v, class %#x reaches %s as %#x", c.interfaces, c.sent, to, got)
				}
			}
		}
	})
}
