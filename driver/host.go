package driver

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Interface is what the kernel says of a network interface.
type Interface struct {
	Index int
	Name  string
	MAC   net.HardwareAddr
	MTU   int
	// Speed is what a full-duplex Ethernet port has negotiated, in Mbit/s; otherwise zero.
	Speed uint32
	// Master is the index of the bridge that it is a port of, if any.
	Master int
	// Tunnel means that it is one of the driver's.
	Tunnel bool
	// Running means that it is up and has a carrier.
	Running bool
	// Addresses are those that can be used. Tentative means that a link-local one soon may be.
	Addresses []netip.Prefix
	Tentative bool
	// Routers holds the next hop of each default route that the main table has
	// through the interface. It is the zero address on a point-to-point link.
	Routers []netip.Addr
	// Routes are the host's own through the interface. Those that lead nowhere belong to the loopback.
	Routes []HostRoute
}

// Interfaces describes every interface.
func (d *Driver) Interfaces() ([]Interface, error) {
	links, err := d.linkList()
	if err != nil {
		return nil, err
	}
	addresses, err := d.addresses()
	if err != nil {
		return nil, err
	}
	routes, err := dump(d.hostRoutes)
	if err != nil {
		return nil, err
	}
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	interfaces := make([]Interface, len(links))
	for n, link := range links {
		attrs := link.Attrs()
		i := Interface{
			Index: attrs.Index, Name: attrs.Name, MAC: attrs.HardwareAddr, MTU: attrs.MTU, Master: attrs.MasterIndex, Tunnel: isTunnel(link),
			Running: attrs.RawFlags&running == running, Routes: routes[attrs.Index],
		}
		i.Tunnel = i.Tunnel || attrs.Name == OverlayName
		// A TAP device claims a speed, whatever the program behind it is.
		if i.Running && !i.Tunnel && link.Type() != "tuntap" {
			i.Speed = d.dumps.portSpeed(i.Name)
		}
		// The kernel makes no address until a link is operational, which a radio is only once it has authenticated.
		i.Tentative = i.Running && attrs.RawFlags&unix.IFF_RUNNING == 0
		for _, route := range i.Routes {
			if route.InMain && route.Destination.Bits() == 0 && i.Index != loopbackIndex {
				i.Routers = append(i.Routers, route.Via)
			}
		}
		for _, address := range addresses {
			switch {
			case address.LinkIndex != i.Index || address.Flags&unix.IFA_F_DADFAILED != 0:
			case address.Flags&unix.IFA_F_TENTATIVE != 0:
				i.Tentative = i.Tentative || address.IP.IsLinkLocalUnicast()
			default:
				i.Addresses = append(i.Addresses, prefixOf(address.IPNet))
			}
		}
		interfaces[n] = i
	}
	return interfaces, nil
}
