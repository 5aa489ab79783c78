package driver

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestOtherProgramsMarksStayWhole(t *testing.T) {
	for name, c := range map[string]struct {
		ofSocket, ofFirewall int
		want                 uint32
	}{
		"no mark":                   {want: Mark(2).bits()},
		"a socket's":                {ofSocket: 51820, want: 51820},
		"one that a rule tests":     {ofFirewall: 7, want: 7},
		"one that shares its space": {ofFirewall: 0x100, want: 0x100 | Mark(2).bits()},
	} {
		t.Run(name, func(t *testing.T) {
			inKernel(t, func(d *Driver, _ netlink.Link) {
				// The loopback stands for a LAN, so a packet passes both the output and the prerouting hook.
				must(t, d.ApplyTracking(Tracking{
					Own: address("fd00:7469::1"), Clients: []netip.Prefix{prefix("127.0.0.0/8")}, TCP: 1, UDP: 2, Steered: []Mark{1, 2},
					Spared: []MarkTest{{7, math.MaxUint32}, {51820, math.MaxUint32}},
				}))
				hook := "postrouting"
				if c.ofFirewall != 0 {
					hook = "input"
					nft(t, fmt.Sprintf("table ip other { chain mark-it { type filter hook prerouting priority mangle; meta mark set %d; }; }", c.ofFirewall), "-f", "-")
				}
				nft(t, fmt.Sprintf("table ip witness { chain seen { type filter hook %s priority 0; meta l4proto udp meta mark %d counter; }; }", hook, c.want), "-f", "-")
				conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
				must(t, err)
				defer conn.Close()
				raw, err := conn.SyscallConn()
				must(t, err)
				must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_MARK, c.ofSocket)) }))
				_, err = conn.WriteTo([]byte{0}, conn.LocalAddr())
				must(t, err)
				_, err = conn.Read(make([]byte, 1))
				must(t, err)
				if seen := nft(t, "", "list table ip witness"); !strings.Contains(seen, "packets 1 ") {
					t.Errorf("the packet's mark is not %#x:\n%s", c.want, seen)
				}
			})
		})
	}
}
