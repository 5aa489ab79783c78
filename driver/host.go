package driver

import (
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Interface is what the kernel says of a network interface.
type Interface struct {
	Index int
	Name  string
	MAC   net.HardwareAddr
	MTU   int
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
	routers, err := dump(d.routers)
	if err != nil {
		return nil, err
	}
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	interfaces := make([]Interface, len(links))
	for n, link := range links {
		attrs := link.Attrs()
		i := Interface{
			Index: attrs.Index, Name: attrs.Name, MAC: attrs.HardwareAddr, MTU: attrs.MTU, Master: attrs.MasterIndex, Tunnel: isTunnel(link),
			Running: attrs.RawFlags&running == running, Routers: routers[attrs.Index],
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

func (d *Driver) routers() (map[int][]netip.Addr, error) {
	routers := map[int][]netip.Addr{}
	err := d.eachRoute(&netlink.Route{Table: int(MainTable)}, netlink.RT_FILTER_TABLE, func(route Route, raw *netlink.Route) {
		if route.Destination.Bits() != 0 {
			return
		}
		routers[route.Interface] = append(routers[route.Interface], route.Via)
		for _, hop := range raw.MultiPath {
			routers[hop.LinkIndex] = append(routers[hop.LinkIndex], addrOf(hop.Gw))
		}
	})
	return routers, err
}
