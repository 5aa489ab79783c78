package driver

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// These calls are frequent, and have a socket of their own so as never to wait for a dump.

// statsHeader is the kernel's if_stats_msg.
type statsHeader [12]byte

func (h statsHeader) Len() int          { return len(h) }
func (h statsHeader) Serialize() []byte { return h[:] }

// Packets counts all that an interface has sent and received. The count may wrap at 32 bits.
func (d *Driver) Packets(index int) (uint32, error) {
	var header statsHeader
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	binary.NativeEndian.PutUint32(header[8:], 1<<(unix.IFLA_STATS_LINK_64-1))
	reply, err := d.lookups.do(newRequest(unix.RTM_GETSTATS, 0, header, nil))
	if err != nil {
		return 0, err
	}
	counts := attribute(reply, len(header), unix.IFLA_STATS_LINK_64)
	if len(counts) < 16 {
		return 0, errors.New("the kernel gave no counts")
	}
	return uint32(binary.NativeEndian.Uint64(counts) + binary.NativeEndian.Uint64(counts[8:])), nil
}

// NeighbourMAC returns the link's address for an IPv6 neighbour, or nil if the kernel knows none.
func (d *Driver) NeighbourMAC(index int, address netip.Addr) net.HardwareAddr {
	header := &netlink.Ndmsg{Family: unix.AF_INET6, Index: uint32(index)}
	reply, _ := d.lookups.do(newRequest(unix.RTM_GETNEIGH, 0, header, []*nl.RtAttr{octets(unix.NDA_DST, address.AsSlice()...)}))
	return attribute(reply, header.Len(), unix.NDA_LLADDR)
}
