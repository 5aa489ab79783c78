package driver

import (
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// link is an interface as the kernel lists it.
type link struct {
	index, master, mtu int
	// lower is the index of the interface on which a macvlan stands.
	lower      int
	name, kind string
	mac        net.HardwareAddr
	flags      uint32
	// marked means that Copse made it.
	marked bool
	// slot is a tunnel's.
	slot Slot
	// These are a bridge's: whether it runs STP, and calls br_netfilter.
	stp, filters4, filters6 bool
	// native is the VLAN that has no tag in the tunnels, if it is a bridge that filters. vlans is nil until [Driver.readVLANs].
	native uint16
	vlans  *membership
	// vxlan is zero for any other kind.
	vxlan Tunnel
}

func linkOf(body []byte) *link {
	get := func(path ...uint16) []byte { return attribute(body, unix.SizeofIfInfomsg, path...) }
	header, settings := nl.DeserializeIfInfomsg(body), get(unix.IFLA_LINKINFO, unix.IFLA_INFO_DATA)
	l := &link{
		index: int(header.Index), flags: header.Flags, master: int(numberOf(get(unix.IFLA_MASTER))), mtu: int(numberOf(get(unix.IFLA_MTU))),
		name: unix.ByteSliceToString(get(unix.IFLA_IFNAME)), kind: unix.ByteSliceToString(get(unix.IFLA_LINKINFO, unix.IFLA_INFO_KIND)),
	}
	if slot := numberOf(get(unix.IFLA_GROUP)) - linkGroup; slot < slots {
		l.marked, l.slot = true, Slot(slot)
	}
	if mac := get(unix.IFLA_ADDRESS); slices.ContainsFunc(mac, func(b byte) bool { return b != 0 }) {
		l.mac = slices.Clone(mac)
	}
	switch l.kind {
	case "bridge":
		l.native = nativeVLAN(settings)
		l.stp = numberOf(attribute(settings, 0, unix.IFLA_BR_STP_STATE)) != 0
		l.filters4 = slices.Equal(attribute(settings, 0, unix.IFLA_BR_NF_CALL_IPTABLES), []byte{1})
		l.filters6 = slices.Equal(attribute(settings, 0, unix.IFLA_BR_NF_CALL_IP6TABLES), []byte{1})
	case "macvlan":
		l.lower = int(numberOf(get(unix.IFLA_LINK)))
	case "vxlan":
		l.vxlan = Tunnel{
			Name: l.name, Network: numberOf(attribute(settings, 0, unix.IFLA_VXLAN_ID)), Interface: int(numberOf(attribute(settings, 0, unix.IFLA_VXLAN_LINK))),
			Local: addrOf(attribute(settings, 0, unix.IFLA_VXLAN_LOCAL6)), Remote: addrOf(attribute(settings, 0, unix.IFLA_VXLAN_GROUP6)),
		}
	}
	return l
}

func (l *link) isUp() bool { return l.flags&unix.IFF_UP != 0 }

func (l *link) isBridge() bool { return l.kind == "bridge" }

func (l *link) isVPN() bool {
	return slices.Contains([]string{"wireguard", "amneziawg", "tun", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6"}, l.kind)
}

// isTunnel is true of a port of the clients' bridge that Copse made.
func (l *link) isTunnel() bool { return l.marked && l.kind == "vxlan" && l.name != OverlayName }

type linkList []*link

func (d *Driver) linkList() (linkList, error) {
	links, err := dump(func() (all linkList, err error) {
		// The filter leaves out the counters. A list of virtual functions, which is not asked for, might not fit the buffer.
		const skipStatistics = 1 << 3
		err = d.list(unix.RTM_GETLINK, nl.NewIfInfomsg(unix.AF_UNSPEC), func(body []byte) { all = append(all, linkOf(body)) }, number(unix.IFLA_EXT_MASK, skipStatistics))
		return all, err
	})
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	return links, nil
}

// linkNamed is nil if there is none.
func (d *Driver) linkNamed(name string) *link {
	if reply, _ := d.request(linkRequest{kind: unix.RTM_GETLINK, name: name}); len(reply) >= unix.SizeofIfInfomsg {
		return linkOf(reply)
	}
	return nil
}

func (all linkList) named(name string) *link {
	return all.find(func(l *link) bool { return l.name == name })
}

func (all linkList) indexed(index int) *link {
	return all.find(func(l *link) bool { return l.index == index })
}

func (all linkList) find(match func(*link) bool) *link {
	if i := slices.IndexFunc(all, match); i >= 0 {
		return all[i]
	}
	return nil
}

// linkRequest is about the interface of a name.
type linkRequest struct {
	kind, flags int
	name        string
	// up and down set the interface so.
	up, down bool
}

func (d *Driver) request(r linkRequest, attributes ...*nl.RtAttr) ([]byte, error) {
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	if r.up {
		header.Flags = unix.IFF_UP
	}
	if r.up || r.down {
		header.Change = unix.IFF_UP
	}
	return d.links.do(newRequest(r.kind, r.flags, header, append(attributes, text(unix.IFLA_IFNAME, r.name))))
}

func (d *Driver) changeLink(r linkRequest, attributes ...*nl.RtAttr) error {
	r.kind = unix.RTM_NEWLINK
	_, err := d.request(r, attributes...)
	return err
}

// createLink makes an interface that bears the mark, and is down.
func (d *Driver) createLink(name, kind string, mac [6]byte, settings ...*nl.RtAttr) error {
	return d.createLinkIn(0, name, kind, mac, settings...)
}

func (d *Driver) createLinkIn(slot Slot, name, kind string, mac [6]byte, settings ...*nl.RtAttr) error {
	return d.changeLink(linkRequest{name: name, flags: unix.NLM_F_CREATE | unix.NLM_F_EXCL},
		number(unix.IFLA_GROUP, slot.group()), octets(unix.IFLA_ADDRESS, mac[:]...),
		nested(unix.IFLA_LINKINFO, text(unix.IFLA_INFO_KIND, kind), nested(unix.IFLA_INFO_DATA, settings...)))
}

func (d *Driver) deleteLink(name string) error {
	_, err := d.request(linkRequest{kind: unix.RTM_DELLINK, name: name})
	return ignoring(err, unix.ENODEV)
}

func portSetting(setting *nl.RtAttr) *nl.RtAttr {
	return nested(unix.IFLA_LINKINFO, nested(unix.IFLA_INFO_SLAVE_DATA, setting))
}
