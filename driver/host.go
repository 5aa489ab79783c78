package driver

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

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
	VLANs  VLANs
	// Tunnel means that it is one of the driver's.
	Tunnel bool
	// VPN means that it is of a kind that VPNs make.
	VPN bool
	// Bridge means that it is one, and Up that it has been set so.
	Bridge, Up bool
	// Filters4 and Filters6 mean that a bridge shows its frames to the firewall for IP, whatever br_netfilter's sysctls say.
	Filters4, Filters6 bool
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
	// Rules are the host's own. They all belong to the loopback.
	Rules []HostRule
}

// Interfaces describes every interface, but for those that only hold the queues of a [Shaping].
func (d *Driver) Interfaces() ([]Interface, error) {
	links, err := d.linkList()
	if err == nil {
		err = d.readVLANs(links)
	}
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
	links = slices.DeleteFunc(links, (*link).holdsShares)
	rules, err := dump(d.hostRules)
	if err != nil {
		return nil, fmt.Errorf("list rules: %w", err)
	}
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	interfaces := make([]Interface, len(links))
	for n, l := range links {
		i := Interface{
			Index: l.index, Name: l.name, MAC: l.mac, MTU: l.mtu, Master: l.master, Tunnel: l.isTunnel() || l.name == OverlayName,
			Bridge: l.isBridge(), Up: l.isUp(), Running: l.flags&running == running, Routes: routes[l.index], VPN: l.isVPN(),
			Filters4: l.filters4, Filters6: l.filters6, VLANs: links.vlansOf(l),
		}
		if i.Index == loopbackIndex {
			i.Rules = rules
		}
		// A TAP device claims a speed, whatever the program behind it is.
		if i.Running && !i.Tunnel && l.kind != "tun" {
			i.Speed = d.dumps.portSpeed(i.Name)
		}
		// The kernel makes no address until a link is operational, which a radio is only once it has authenticated.
		i.Tentative = i.Running && l.flags&unix.IFF_RUNNING == 0
		for _, route := range i.Routes {
			if route.InMain && route.Destination.Bits() == 0 && i.Index != loopbackIndex {
				i.Routers = append(i.Routers, route.Via)
			}
		}
		for _, address := range addresses {
			switch {
			case address.Interface != i.Index || address.flags&unix.IFA_F_DADFAILED != 0:
			case address.flags&unix.IFA_F_TENTATIVE != 0:
				i.Tentative = i.Tentative || address.Prefix.Addr().IsLinkLocalUnicast()
			default:
				i.Addresses = append(i.Addresses, address.Prefix)
			}
		}
		interfaces[n] = i
	}
	return interfaces, nil
}
