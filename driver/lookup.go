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

// Counters are an interface's, since it was made.
type Counters struct {
	// Packets are those of both directions. The count may wrap.
	Packets uint32
	// Received and Sent are bytes. Some drivers' counts wrap at 32 bits.
	Received, Sent uint64
}

// Counters reads those of the interface with that index.
func (d *Driver) Counters(index int) (Counters, error) {
	var header statsHeader
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	binary.NativeEndian.PutUint32(header[8:], 1<<(unix.IFLA_STATS_LINK_64-1))
	reply, err := d.lookups.do(newRequest(unix.RTM_GETSTATS, 0, header, nil))
	if err != nil {
		return Counters{}, err
	}
	counts := attribute(reply, len(header), unix.IFLA_STATS_LINK_64) // a struct rtnl_link_stats64
	if len(counts) < 4*8 {
		return Counters{}, errors.New("the kernel gave no counts")
	}
	field := func(n int) uint64 { return binary.NativeEndian.Uint64(counts[8*n:]) }
	return Counters{Packets: uint32(field(0) + field(1)), Received: field(2), Sent: field(3)}, nil
}

// Packets is [Counters.Packets].
func (d *Driver) Packets(index int) (uint32, error) {
	c, err := d.Counters(index)
	return c.Packets, err
}

// Bytes is [Counters.Received] and [Counters.Sent].
func (d *Driver) Bytes(index int) (received, sent uint64, err error) {
	c, err := d.Counters(index)
	return c.Received, c.Sent, err
}

// NeighbourMAC returns the link's address for an IPv6 neighbour, or nil if the kernel knows none.
func (d *Driver) NeighbourMAC(index int, address netip.Addr) net.HardwareAddr {
	return d.lookups.neighbourMAC(neighbour{index, address})
}
