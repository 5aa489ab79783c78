//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// PlugLAN gives a router that is on an interface of that name, with a client at its other end. Neither has an address.
func (n *Node) PlugLAN(name string) (*Client, error) {
	c, err := n.lab.NewClient(netip.Addr{}, netip.Addr{})
	if err == nil && n.lab.config.IPv6 {
		err = c.Sysctl("net/ipv6/conf/default/disable_ipv6", "0")
	}
	if err != nil {
		return nil, err
	}
	c.at = &n.Host
	return c, n.lab.join(vethEnd{&c.Host, ClientPort, c.mac}, vethEnd{host: &n.Host, name: name}, clientMTU)
}

// LANAddresses returns those of an interface that lie in the mesh's ranges. It fails unless there is just one in each.
func (n *Node) LANAddresses(name string) (found []netip.Prefix, _ error) {
	link, err := n.link(name)
	if err != nil {
		return nil, err
	}
	all, err := n.Netlink.AddrList(link, netlink.FAMILY_ALL)
	for _, a := range all {
		if p, _ := netip.ParsePrefix(a.IPNet.String()); Range.Contains(p.Addr()) || Range6.Contains(p.Addr()) {
			found = append(found, p)
		}
	}
	if err == nil && len(found) != len(n.lab.Internet.Addrs()) {
		err = fmt.Errorf("%s of %s has the addresses %v", name, n, found)
	}
	return found, err
}

// Settle gives the client the address after a router's, and a route by that, as DHCP would. It then answers probes there.
func (c *Client) Settle(router netip.Prefix) error {
	own := router.Addr().Next()
	if own.Is4() {
		c.Addr = own
	} else {
		c.Addr6 = own
	}
	route := uplinkNetwork{provider: router}.defaultRoute()
	return errors.Join(c.AddAddress(ClientPort, netip.PrefixFrom(own, router.Bits())), c.Serve(own), c.Netlink.RouteReplace(route))
}
