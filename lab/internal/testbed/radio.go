//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink"
)

// RadioName is every router's interface to the medium.
const RadioName = "mesh0"

// meshMTU leaves room for a tunnel around a full Ethernet frame.
const meshMTU = 1600

// vethEnd is one end of a virtual cable.
type vethEnd struct {
	host *Host
	name string
	mac  net.HardwareAddr
}

// join makes a virtual cable and sets both ends up.
func (l *Lab) join(near, far vethEnd, mtu int) error {
	// The kernel reports a change of carrier up to a second late if both ends have the same index.
	l.lastIndex = max(l.lastIndex, 10000) + 1
	veth := netlink.NewVeth(netlink.LinkAttrs{
		Name: near.name, Index: l.lastIndex, HardwareAddr: near.mac, MTU: mtu, TxQLen: -1,
		// Loss and shaping must see the frames that a wire would, not TCP's bundles of them.
		GSOMaxSegs: 1,
	})
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = far.name, far.mac, netlink.NsFd(far.host.Handle())
	if err := near.host.Netlink.LinkAdd(veth); err != nil {
		return fmt.Errorf("add veth interface %s: %w", near.name, err)
	}
	return errors.Join(far.host.SetLink(far.name, true), near.host.SetLink(near.name, true))
}

// AddRadio creates the mesh interface again, with a new index, after [Node.RemoveRadio].
func (n *Node) AddRadio() error {
	m := n.lab.medium
	if err := n.lab.join(vethEnd{&n.Host, RadioName, n.mac}, vethEnd{host: &m.Host, name: portName(n)}, meshMTU); err != nil {
		return err
	}
	return m.attach(n)
}

// RemoveRadio deletes the mesh interface.
func (n *Node) RemoveRadio() error {
	return errors.Join(n.lab.medium.detach(n), n.deleteLink(RadioName))
}

// SetCarrier takes the carrier from the mesh interface, or gives it back.
func (n *Node) SetCarrier(on bool) error { return n.lab.medium.SetLink(portName(n), on) }

// MAC returns the address of the mesh interface.
func (n *Node) MAC() net.HardwareAddr { return n.mac }

// SetMAC creates the mesh interface again with another address.
func (n *Node) SetMAC(mac net.HardwareAddr) error {
	if err := n.RemoveRadio(); err != nil {
		return err
	}
	n.mac = mac
	return n.AddRadio()
}

// Overhear gives the radio its neighbours' frames whoever they are addressed to, as monitor mode does.
func (n *Node) Overhear() error {
	n.overhears = true
	return n.lab.medium.tuneNeighbours(n)
}

// SentBytes counts what the radio has sent, with Ethernet headers.
func (n *Node) SentBytes() (uint64, error) {
	radio, err := n.link(RadioName)
	if err != nil {
		return 0, err
	}
	return radio.Attrs().Statistics.TxBytes, nil
}

// Cable is a perfect link between two routers, with an interface of its own at each end.
type Cable struct {
	number    int
	ends      [2]*Node
	unplugged bool
}

// Cable returns the cable of that place in [Config].
func (l *Lab) Cable(number int) *Cable { return l.cables[number] }

// Name is the interface's name at both ends.
func (c *Cable) Name() string { return "cable" + strconv.Itoa(c.number) }

// SetPlugged pulls the cable, or puts it back. The first end loses carrier,
// and the second has its interface set down.
func (c *Cable) SetPlugged(plugged bool) error {
	c.unplugged = !plugged
	return c.ends[1].SetLink(c.Name(), plugged)
}

func (n *Node) cables() []*Cable {
	return slices.DeleteFunc(slices.Clone(n.lab.cables), func(c *Cable) bool { return c.ends[0] != n && c.ends[1] != n })
}

func (c *Cable) powered() bool { return c.ends[0].On() && c.ends[1].On() }

func (c *Cable) build() error {
	if !c.powered() {
		return nil
	}
	end := func(n *Node) vethEnd { return vethEnd{&n.Host, c.Name(), nodeMAC(n.index, c.number+1)} }
	c.unplugged = false
	return c.ends[0].lab.join(end(c.ends[0]), end(c.ends[1]), meshMTU)
}

func (c *Cable) remove() error {
	if !c.powered() {
		return nil
	}
	return c.ends[0].deleteLink(c.Name())
}

// ShapeRadio limits all that the router sends over the air, with a queue in which the agent's own datagrams wait too.
func (n *Node) ShapeRadio(mbits float64) error { return n.shape(RadioName, mbits) }
