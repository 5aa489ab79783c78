package sockets

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// VLANs translate between the tag that a frame has on a port of a bridge that filters, and the one that it has in
// the tunnels. The rest of the agent knows only the second. They are safe for concurrent use.
type VLANs struct {
	interfaces atomic.Pointer[[]driver.Interface]
}

// Follow takes a new list of the interfaces, which must not change.
func (v *VLANs) Follow(interfaces []driver.Interface) { v.interfaces.Store(&interfaces) }

func (v *VLANs) of(index int) driver.VLANs {
	if all := v.interfaces.Load(); all != nil {
		for i := range *all {
			if (*all)[i].Index == index {
				return (*all)[i].VLANs
			}
		}
	}
	return driver.VLANs{}
}

// InTunnels is the tag there of a frame that has this one on an interface. Zero is none.
func (v *VLANs) InTunnels(index int, tag uint16) uint16 {
	port := v.of(index)
	if tag = cmp.Or(tag, port.PVID); tag == port.Native {
		return 0
	}
	return tag
}

// retag readies a frame for an interface. One for the routers on a port's switch goes in any VLAN that the port has.
func (v *VLANs) retag(index int, frame []byte) []byte {
	port := v.of(index)
	if port.Native == 0 || len(frame) < etherTypeAt+4 {
		return frame
	}
	id, rest := port.Native, frame[etherTypeAt:]
	if binary.BigEndian.Uint16(rest) == unix.ETH_P_8021Q {
		id, rest = binary.BigEndian.Uint16(rest[2:]), rest[4:]
	} else if [6]byte(frame) == wire.ProbeGroup {
		id = cmp.Or(port.PVID, port.Lowest)
	}
	retagged := slices.Clone(frame[:etherTypeAt])
	if id != port.PVID {
		retagged = binary.BigEndian.AppendUint32(retagged, unix.ETH_P_8021Q<<16|uint32(id))
	}
	return append(retagged, rest...)
}
