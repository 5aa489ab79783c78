// Package traffic makes sense of what users send over the mesh interfaces: that a link in use
// is alive, and how much each link, the router's clients and its uplink carry. It is pure.
package traffic

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// MAC is zero on a link whose frames have no such address.
type MAC [6]byte

// Sample is a frame that stands for others like it.
type Sample struct {
	// Frames is how many.
	Frames float64
	Size   uint32
	// Control means that it is a routing protocol's, or neighbour discovery.
	Outgoing, Control bool
	// Peer is the other end of the link.
	Peer     MAC
	From, To netip.Addr
	Inner    Inner
}

// Inner is the packet of a client in a tunnel of bridge mode, or else zero.
type Inner struct {
	// Flooded means that it is for a group, and the rest is zero.
	Flooded bool
	// Near is its destination if it comes in, and its source if it goes out. MAC is that end's too.
	Near, Far netip.Addr
	MAC       MAC
	// Own means that the router is that end's.
	Own bool
}

func (s Sample) bytes() float64 { return s.Frames * float64(s.Size) }

// Reading is what has passed since the one before. It is lent, and must not be kept.
type Reading struct {
	Ports []Port
	// MACs are those of the neighbours, while users' frames pass.
	MACs map[neighbour.Hop]MAC
}

// Port is one interface's part of a reading.
type Port struct {
	Index   neighbour.InterfaceIndex
	Samples []Sample
	// Counters are nil, but for a few readings each second.
	Counters *driver.Counters
	// Refusal is why the kernel gives no samples of an interface that should have them.
	Refusal error
}

// Watched says whether an interface's counters are wanted, and whether samples of it are too.
func Watched(v *host.View, i driver.Interface) (counted, sampled bool) {
	sampled = i.Running && (slices.Contains(v.Interfaces, i.Name) || i.Tunnel && v.Mode == wire.ModeRoute)
	return sampled || i.Running && (v.IsUplink(i.Name) || i.Name == driver.OverlayName), sampled
}

func within(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(address) })
}
