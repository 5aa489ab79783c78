package driver

import (
	"net"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// classOnArrival sends a datagram to the loopback address, and returns the traffic class that it arrives with.
func classOnArrival(t *testing.T, to string, class int) int {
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
	_, err = conn.WriteTo([]byte{0}, conn.LocalAddr())
	must(t, err)
	details := make([]byte, 64)
	_, size, _, _, err := conn.ReadMsgUDP(make([]byte, 1), details)
	must(t, err)
	messages, err := unix.ParseSocketControlMessage(details[:size])
	must(t, err)
	sum := 0
	for _, b := range messages[0].Data { // one byte is set, in either byte order
		sum += int(b)
	}
	return sum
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
				if got := classOnArrival(t, to, c.sent); got != c.want {
					t.Errorf("with overtaking on %v, class %#x reaches %s as %#x", c.interfaces, c.sent, to, got)
				}
			}
		}
	})
}
