//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// BridgeName is the clients' bridge on every router and switch, in bridge mode.
	BridgeName = "br-lan"
	// ClientPort is a client's only interface.
	ClientPort = "eth0"
	clientMTU  = 1500
	patchMbits = 10
)

// Bridged reports whether the lab is in bridge mode.
func (l *Lab) Bridged() bool { return l.config.Mode == wire.ModeBridge }

func (l *Lab) hasGateways() bool { return !l.Bridged() || l.config.SharedAddress }

// routers are the shared addresses of the families that the lab has.
func (l *Lab) routers() []netip.Prefix {
	switch {
	case !l.config.SharedAddress:
		return nil
	case l.config.IPv6:
		return []netip.Prefix{Router, Router6}
	}
	return []netip.Prefix{Router}
}

// Edge returns the host that has the router's addresses: its client in bridge mode, and otherwise itself.
func (n *Node) Edge() *Host {
	if n.Client != nil {
		return &n.Client.Host
	}
	return &n.Host
}

// TestHost returns the host that all must reach. With no gateways it is the client of the controller's router.
func (l *Lab) TestHost() *Host {
	if !l.hasGateways() {
		return l.Controller.Node.Edge()
	}
	return l.Internet
}

// Client is a host on the mesh's one Ethernet segment. It says nothing unasked, unless the lab has IPv6.
type Client struct {
	Host
	lab *Lab
	mac net.HardwareAddr
	// at is the router or switch that it is plugged into, by that port.
	at   *Host
	port string
}

// NewClient makes a client that is not plugged in. The zero address leaves it without one.
func (l *Lab) NewClient(addr, addr6 netip.Addr) (*Client, error) {
	number := len(l.extras)
	c := &Client{Host: Host{Addr: addr, Addr6: addr6}, lab: l, mac: net.HardwareAddr{2, 0xc1, 0, 0, byte(number >> 8), byte(number)}}
	c.port = "lan" + strconv.Itoa(number)
	return c, l.adopt(&c.Host)
}

// NewSwitch makes an unmanaged Ethernet switch.
func (l *Lab) NewSwitch() (*Host, error) {
	h := new(Host)
	if err := l.adopt(h); err != nil {
		return nil, err
	}
	return h, h.addBridge()
}

func (l *Lab) adopt(h *Host) error {
	h.dir = filepath.Join(l.Dir, "host"+strconv.Itoa(len(l.extras)))
	l.extras = append(l.extras, h)
	if err := h.boot(); err != nil || h.Addr6.IsValid() {
		return err
	}
	return h.Sysctl("net/ipv6/conf/default/disable_ipv6", "1")
}

func (h *Host) addBridge() error {
	if err := h.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: BridgeName, TxQLen: -1}}); err != nil {
		return fmt.Errorf("add a bridge (the kernel must have the modules bridge and vxlan): %w", err)
	}
	return h.setUpQuietly(BridgeName)
}

// setUpQuietly spares the kernel's table of neighbours, which all namespaces share.
func (h *Host) setUpQuietly(name string) error {
	return errors.Join(h.Sysctl("net/ipv6/conf/"+name+"/disable_ipv6", "1"), h.SetLink(name, true))
}

// AddPort makes an interface a port of the host's bridge.
func (h *Host) AddPort(name string) error {
	port, portErr := h.link(name)
	bridge, bridgeErr := h.link(BridgeName)
	if err := errors.Join(portErr, bridgeErr); err != nil {
		return err
	}
	return errors.Join(h.setUpQuietly(name), h.Netlink.LinkSetMaster(port, bridge))
}

// buildSegment gives a router that has just booted a bridge, and plugs its client in.
func (n *Node) buildSegment() (err error) {
	if err := n.addBridge(); err != nil {
		return err
	}
	if n.Client == nil {
		var addr6 netip.Addr
		if n.lab.config.IPv6 {
			addr6 = nodeAddr6(n.index)
		}
		if n.Client, err = n.lab.NewClient(nodeAddr(n.index), addr6); err != nil {
			return err
		}
	}
	return n.Client.Plug(&n.Host)
}

// Plug connects the client to a router or a switch, and pulls it out of any other.
func (c *Client) Plug(into *Host) error {
	if err := c.Unplug(); err != nil {
		return err
	}
	if err := c.lab.join(vethEnd{&c.Host, ClientPort, c.mac}, vethEnd{host: into, name: c.port}, clientMTU); err != nil {
		return err
	}
	c.at = into
	faults := []error{into.AddPort(c.port)}
	for _, addr := range c.Addrs() {
		bits := Range.Bits()
		if addr.Is6() {
			bits = 64
		}
		faults = append(faults, c.AddAddress(ClientPort, netip.PrefixFrom(addr, bits)))
		for _, router := range c.lab.routers() {
			if router.Contains(addr) {
				faults = append(faults, c.Netlink.RouteAdd(uplinkNetwork{provider: router}.defaultRoute()))
			}
		}
	}
	return errors.Join(faults...)
}

// Port is the name of the port that the client is plugged into.
func (c *Client) Port() string { return c.port }

// Unplug pulls the client's cable, if it has one.
func (c *Client) Unplug() error {
	if c == nil || c.at == nil {
		return nil
	}
	c.at = nil
	return c.deleteLink(ClientPort)
}

// Patch is a cable between the bridges of two routers or switches.
type Patch struct {
	// Name is the port's name at both ends.
	Name string
	far  *Host
}

// Patch plugs a cable in.
func (l *Lab) Patch(near, far *Host) (*Patch, error) {
	p := &Patch{Name: "patch" + strconv.Itoa(l.lastIndex), far: far}
	if err := l.join(vethEnd{host: near, name: p.Name}, vethEnd{host: far, name: p.Name}, clientMTU); err != nil {
		return nil, err
	}
	// A loop with no limit to its speed would take a processor from every router at once.
	if err := errors.Join(near.shape(p.Name, patchMbits), far.shape(p.Name, patchMbits)); err != nil {
		return nil, err
	}
	return p, errors.Join(far.AddPort(p.Name), near.AddPort(p.Name))
}

// SetPlugged takes the carrier from the near end, or gives it back.
func (p *Patch) SetPlugged(plugged bool) error { return p.far.SetLink(p.Name, plugged) }

// Tunnels returns the VXLAN links that are ports of the router's bridge.
func (n *Node) Tunnels() (tunnels []*netlink.Vxlan) {
	if !n.On() {
		return nil
	}
	links, _ := n.Netlink.LinkList() // an interrupted listing is as good as one a moment old
	for _, link := range links {
		if tunnel, ok := link.(*netlink.Vxlan); ok && tunnel.MasterIndex != 0 {
			tunnels = append(tunnels, tunnel)
		}
	}
	return tunnels
}

func (n *Node) bridgeParent() *Node {
	tunnels := n.Tunnels()
	up := slices.IndexFunc(tunnels, func(t *netlink.Vxlan) bool { return strings.HasPrefix(t.Name, "copse-up-") })
	if up < 0 {
		return nil
	}
	return n.lab.nodeAt(tunnels[up].Group)
}

// bridgeExit is the neighbour to which the bridge's one static entry leads.
func (n *Node) bridgeExit() *Node {
	for _, tunnel := range n.Tunnels() {
		entries, _ := n.Netlink.NeighList(tunnel.Index, unix.AF_BRIDGE) // as for the links
		if slices.ContainsFunc(entries, func(e netlink.Neigh) bool { return e.MasterIndex != 0 && e.State == netlink.NUD_NOARP }) {
			return n.lab.nodeAt(tunnel.Group)
		}
	}
	return nil
}

// ActiveRelays counts the routers whose bridges have two or more tunnels as ports.
func (l *Lab) ActiveRelays() (count int) {
	for _, n := range l.Nodes {
		if len(n.Tunnels()) > 1 {
			count++
		}
	}
	return count
}

// Star returns a trip to each address of the first router from every other, or
// between their clients. Together they cross every link of the backbone.
func Star(nodes []*Node) (trips []Trip) {
	for _, n := range nodes[min(1, len(nodes)):] {
		for _, addr := range nodes[0].Edge().Addrs() {
			trips = append(trips, Trip{n.Edge(), addr})
		}
	}
	return trips
}
