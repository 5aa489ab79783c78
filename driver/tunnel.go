package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	vxlanPort = 4789
	// tunnelOverhead is the headers of Ethernet, VXLAN, UDP and IPv6.
	tunnelOverhead = 14 + 8 + 8 + 40
	clientMTU      = 1500
	vlanTag        = 4

	inheritTOS = 1
	// alwaysMulticastRouter sends a port all multicast, whatever snooping has learned.
	alwaysMulticastRouter = 2
)

// Tunnel is a VXLAN link to one neighbour, as a port of the clients' bridge.
type Tunnel struct {
	Name    string
	Network uint32
	// Local and Remote are link-local addresses on the interface with this index.
	Local, Remote netip.Addr
	Interface     int
}

func (t Tunnel) String() string { return "port " + t.Name }

// retireTunnels stops all but the wanted tunnels from forwarding. Deleting
// them takes the kernel far longer, so that is left to [Driver.Sweep].
func (d *Driver) retireTunnels(links linkList, wanted []Bridge) error {
	var failed faults
	d.retired = nil
	for _, l := range links {
		t := l.vxlan
		if !l.isTunnel() {
			continue
		}
		inTheWay := func(b Bridge) bool {
			return slices.ContainsFunc(b.Tunnels, func(w Tunnel) bool { return w.Name == t.Name || w.Network == t.Network })
		}
		switch i := slices.IndexFunc(wanted, inTheWay); {
		case i < 0:
			d.retired = append(d.retired, t.Name)
		case wanted[i].Slot != l.slot || !slices.Contains(wanted[i].Tunnels, t):
			failed.note(d.deleteLink(t.Name), "delete", t)
			l.vxlan = Tunnel{}
			continue
		default:
			// Any other bridge may be about to take another segment's tunnels.
			if master := links.indexed(l.master); master == nil || master.name == wanted[i].Name || master.name == l.slot.StandIn() {
				continue
			}
		}
		if l.master != 0 || l.isUp() {
			err := d.changeLink(linkRequest{name: t.Name, down: true}, number(unix.IFLA_MASTER, 0))
			failed.note(ignoring(err, unix.ENODEV), "remove", t)
			l.master = 0
		}
	}
	return failed.err()
}

// Sweep deletes one tunnel that is no longer a port, and reports whether more remain.
func (d *Driver) Sweep() (more bool) {
	if len(d.retired) > 0 {
		_ = d.deleteLink(d.retired[0]) // it does no harm, and is listed again by the next state
		d.retired = d.retired[1:]
	}
	return len(d.retired) > 0
}

func (d *Driver) openTunnel(t Tunnel, links linkList, bridge int, b *Bridge) error {
	carrier := links.indexed(t.Interface)
	if carrier == nil {
		return unix.ENODEV
	}
	mtu := min(clientMTU, carrier.mtu-tunnelOverhead)
	if l := links.named(t.Name); l == nil || !l.isTunnel() || l.vxlan != t {
		if err := d.createTunnel(t, b.Slot, b.MAC); err != nil {
			return err
		}
	} else if l.master == bridge && l.mtu == mtu && l.isUp() {
		return nil
	}
	// A port needs no address, and would announce one to every client.
	if err := (Sysctl{Path: "net/ipv6/conf/" + t.Name + "/disable_ipv6", Value: "1"}).write(); err != nil {
		return err
	}
	if err := d.changeLink(linkRequest{name: t.Name}, number(unix.IFLA_MTU, mtu), number(unix.IFLA_MASTER, bridge)); err != nil {
		return err
	}
	// What snooping has learned would be wrong after a change of the tree.
	return d.changeLink(linkRequest{name: t.Name, up: true}, portSetting(octets(unix.IFLA_BRPORT_MULTICAST_ROUTER, alwaysMulticastRouter)))
}

func (d *Driver) createTunnel(t Tunnel, slot Slot, mac [6]byte) error {
	// A bridge whose address was never set takes the lowest of its ports'.
	mac[0], mac[1] = 0xfe, 0xff
	err := d.createLinkIn(slot, t.Name, "vxlan", mac,
		number(unix.IFLA_VXLAN_ID, int(t.Network)),
		number(unix.IFLA_VXLAN_LINK, t.Interface),
		octets(unix.IFLA_VXLAN_LOCAL6, t.Local.AsSlice()...),
		octets(unix.IFLA_VXLAN_GROUP6, t.Remote.AsSlice()...),
		octets(unix.IFLA_VXLAN_PORT, vxlanPort>>8, vxlanPort&0xff),
		octets(unix.IFLA_VXLAN_LEARNING, 0),
		octets(unix.IFLA_VXLAN_TOS, inheritTOS))
	return needing("vxlan", err)
}

func (d *Driver) flushPort(name string) error {
	err := d.changeLink(linkRequest{name: name}, portSetting(octets(unix.IFLA_BRPORT_FLUSH)))
	return ignoring(err, unix.ENODEV, unix.EOPNOTSUPP) // it is no longer a port
}

// makeRoom raises the MTU of an interface that carries tunnels, as far as it allows towards a full frame with two VLAN tags.
func (d *Driver) makeRoom(carrier *link) (err error) {
	const needed = clientMTU + tunnelOverhead
	for mtu := needed + 2*vlanTag; mtu >= needed && mtu > carrier.mtu; mtu -= vlanTag {
		if err = d.changeLink(linkRequest{name: carrier.name}, number(unix.IFLA_MTU, mtu)); err != nil {
			continue
		}
		if !slices.ContainsFunc(d.raised, func(r raisedMTU) bool { return r.index == carrier.index }) {
			d.raised = append(d.raised, raisedMTU{carrier.index, carrier.mtu, mtu})
		}
		carrier.mtu = mtu
	}
	if carrier.mtu < needed {
		return fmt.Errorf("mesh interface %s needs an MTU of %d for full frames, but refuses more than its %d (%w); until it has that, clients must use an MTU of %d",
			carrier.name, needed, carrier.mtu, err, carrier.mtu-tunnelOverhead)
	}
	return nil
}

type raisedMTU struct{ index, was, is int }

// restoreMTUs leaves alone any that somebody else has changed since.
func (d *Driver) restoreMTUs(links linkList) {
	for _, r := range d.raised {
		if l := links.indexed(r.index); l != nil && l.mtu == r.is {
			_ = d.changeLink(linkRequest{name: l.name}, number(unix.IFLA_MTU, r.was)) // the larger one does no harm
		}
	}
	d.raised = nil
}
