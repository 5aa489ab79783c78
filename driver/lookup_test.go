package driver

import (
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestPacketsCountsBothWays(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		peer, err := netlink.LinkByName("peer0")
		must(t, err)
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
		must(t, err)
		defer unix.Close(fd)
		must(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1)) // the queue starts in its own time
		before, err := d.Packets(link.Attrs().Index)
		must(t, err)
		const each = 100
		for range each {
			for _, from := range []netlink.Link{link, peer} {
				must(t, unix.Sendto(fd, make([]byte, 60), 0, &unix.SockaddrLinklayer{Ifindex: from.Attrs().Index}))
			}
		}
		// The kernel may send a few of its own.
		if after, err := d.Packets(link.Attrs().Index); err != nil || after-before < 2*each || after-before >= 3*each {
			t.Errorf("counted %d, then %d; error %v", before, after, err)
		}
		if _, err := d.Packets(999); err == nil {
			t.Error("counted the packets of no interface")
		}
	})
}

func TestNeighbourMAC(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		index, mac := link.Attrs().Index, net.HardwareAddr{2, 0, 0, 0, 0, 7}
		must(t, netlink.NeighAdd(&netlink.Neigh{LinkIndex: index, IP: address("fe80::7").AsSlice(), HardwareAddr: mac, State: netlink.NUD_PERMANENT}))
		if known, unknown := d.NeighbourMAC(index, address("fe80::7")), d.NeighbourMAC(index, address("fe80::8")); !slices.Equal(known, mac) || unknown != nil {
			t.Errorf("got %v and %v", known, unknown)
		}
	})
}

func TestOnlyAPortHasASpeed(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		interfaces, err := d.Interfaces()
		must(t, err)
		for _, i := range interfaces {
			if want := map[string]uint32{link.Attrs().Name: 10000, "peer0": 10000}[i.Name]; i.Speed != want {
				t.Errorf("%s has a speed of %d; want %d", i.Name, i.Speed, want)
			}
		}
	})
}
