package driver

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// These calls are frequent, and have a socket of their own so as never to wait for a dump.

// statsHeader is the kernel's if_stats_msg.
type statsHeader [12]byte

func (h statsHeader) Len() int          { return len(h) }
func (h statsHeader) Serialize() []byte { return h[:] }

// Packets counts all that an interface has sent and received. The count may wrap at 32 bits.
func (d *Driver) Packets(index int) (uint32, error) {
	received, sent, err := d.counts(index, 0)
	return uint32(received + sent), err
}

// Bytes counts what an interface has received and sent. Some drivers' counts wrap at 32 bits.
func (d *Driver) Bytes(index int) (received, sent uint64, err error) { return d.counts(index, 16) }

// counts reads the pair at an offset in the kernel's rtnl_link_stats64.
func (d *Driver) counts(index, offset int) (received, sent uint64, err error) {
	var header statsHeader
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	binary.NativeEndian.PutUint32(header[8:], 1<<(unix.IFLA_STATS_LINK_64-1))
	reply, err := d.lookups.do(newRequest(unix.RTM_GETSTATS, 0, header, nil))
	if err != nil {
		return 0, 0, err
	}
	counts := attribute(reply, len(header), unix.IFLA_STATS_LINK_64)
	if len(counts) < offset+16 {
		return 0, 0, errors.New("the kernel gave no counts")
	}
	return binary.NativeEndian.Uint64(counts[offset:]), binary.NativeEndian.Uint64(counts[offset+8:]), nil
}

// NeighbourMAC returns the link's address for an IPv6 neighbour, or nil if the kernel knows none.
func (d *Driver) NeighbourMAC(index int, address netip.Addr) net.HardwareAddr {
	return d.lookups.neighbourMAC(neighbour{index, address})
}
