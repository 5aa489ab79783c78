package sampler

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/traffic"
)

// hosts tells the router's own clients from those whose frames it relays, in bridge mode. It asks the bridge.
type hosts struct {
	view *host.View
	own  map[traffic.MAC]bool
}

// mostLookups bounds the questions to the kernel within a macMemory.
const mostLookups = 1024

func (s *Sampler) isOwn(mac traffic.MAC) bool {
	h := &s.hosts
	own, known := h.own[mac]
	if !known && len(h.own) < mostLookups {
		port := s.kernel.PortOf(h.view.Named(h.view.Bridge).Index, mac)
		own = port != 0 && !h.view.Indexed(neighbour.InterfaceIndex(port)).Tunnel
		h.own[mac] = own
	}
	return own
}

// unwrap reads the client's frame in a packet of a tunnel, which has IPv6's header, UDP's and VXLAN's.
func unwrap(packet []byte, outgoing bool) (inner traffic.Inner) {
	const nextHeaderAt, portAt, frameAt, vxlanPort = 6, 42, 56, 4789
	if len(packet) < frameAt+14 || packet[0]>>4 != 6 || packet[nextHeaderAt] != unix.IPPROTO_UDP || binary.BigEndian.Uint16(packet[portAt:]) != vxlanPort {
		return inner
	}
	frame := packet[frameAt:]
	if frame[0]&1 != 0 {
		return traffic.Inner{Flooded: true}
	}
	from, to := addresses(binary.NativeEndian.Uint16(frame[12:]), frame[14:])
	if outgoing {
		return traffic.Inner{MAC: traffic.MAC(frame[6:]), Near: from, Far: to}
	}
	return traffic.Inner{MAC: traffic.MAC(frame), Near: to, Far: from}
}
