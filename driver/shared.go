package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// SharedName is the interface of a [Shared].
	SharedName = "copse-shared"
	// sharedMetric lets a gateway's own address on the bridge win, so that it sends to clients from a MAC that is its alone.
	sharedMetric = 7470
	stickyEntry  = 1 << 6 // NTF_STICKY
)

// Shared is a macvlan on the clients' bridge, which is the same at every gateway. The zero value removes it.
type Shared struct {
	Bridge int
	MAC    [6]byte
	// Addresses are all that it has, the link-local one too.
	Addresses []netip.Prefix
}

// SharedSysctls are those of its interface. It answers only for its own addresses, and other gateways' are no duplicates.
var SharedSysctls = []Sysctl{
	{Path: "net/ipv4/conf/" + SharedName + "/arp_ignore", Value: "1"},
	{Path: "net/ipv4/conf/" + SharedName + "/rp_filter", Value: "0"},
	{Path: "net/ipv6/conf/" + SharedName + "/accept_dad", Value: "0"},
	{Path: "net/ipv6/conf/" + SharedName + "/accept_ra", Value: "0"},
	{Path: "net/ipv6/conf/" + SharedName + "/addr_gen_mode", Value: "0"},
	{Path: "net/ipv6/conf/" + SharedName + "/disable_ipv6", Value: "0"},
}

// ApplyShared needs macvlan.
func (d *Driver) ApplyShared(s Shared) error {
	shared := d.linkNamed(SharedName)
	if shared != nil && shared.marked && (shared.lower != s.Bridge || !slices.Equal(shared.mac, s.MAC[:])) {
		if err := d.deleteLink(SharedName); err != nil {
			return fmt.Errorf("delete %s: %w", SharedName, err)
		}
		shared = nil
	}
	if s.Bridge == 0 {
		return nil
	}
	if shared == nil || !shared.marked {
		if err := d.createShared(s); err != nil {
			return fmt.Errorf("create %s: %w", SharedName, err)
		}
		if shared = d.linkNamed(SharedName); shared == nil {
			return fmt.Errorf("%s vanished", SharedName)
		}
	}
	if !shared.isUp() {
		if err := d.changeLink(linkRequest{name: SharedName, up: true}); err != nil {
			return fmt.Errorf("set %s up: %w", SharedName, err)
		}
	}
	var wanted []Address
	for _, p := range s.Addresses {
		wanted = append(wanted, Address{shared.index, p})
	}
	return d.setAddresses(wanted, func(a Address) bool { return a.Interface == shared.index }, number(unix.IFA_RT_PRIORITY, sharedMetric))
}

func (d *Driver) createShared(s Shared) error {
	err := d.changeLink(linkRequest{name: SharedName, flags: unix.NLM_F_CREATE | unix.NLM_F_EXCL},
		number(unix.IFLA_GROUP, linkGroup), octets(unix.IFLA_ADDRESS, s.MAC[:]...), number(unix.IFLA_LINK, s.Bridge),
		nested(unix.IFLA_LINKINFO, text(unix.IFLA_INFO_KIND, "macvlan"), nested(unix.IFLA_INFO_DATA, number(unix.IFLA_MACVLAN_MODE, nl.MACVLAN_MODE_BRIDGE))))
	for _, setting := range SharedSysctls {
		if err == nil {
			err = setting.write()
		}
	}
	return needing("macvlan (kmod-macvlan)", err)
}

// Exit says where a bridge sends the frames for the gateways' shared MAC, whatever it hears.
type Exit struct {
	Bridge string
	MAC    [6]byte
	// Port names the bridge itself at a gateway. With none, the bridge learns the MAC as it does any other.
	Port string
}

// ApplyExit must follow each change of the bridge's ports.
func (d *Driver) ApplyExit(e Exit) error {
	if was := d.exit; was != e {
		_ = d.changeExit(unix.RTM_DELNEIGH, 0, was) // its port may have gone
		if was.Bridge == "" {
			_ = d.changeExit(unix.RTM_DELNEIGH, 0, Exit{e.Bridge, e.MAC, e.Bridge}) // an earlier run's
		}
	}
	d.exit = e
	if err := d.changeExit(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, e); err != nil {
		return fmt.Errorf("lead the gateways' address to %s: %w", e.Port, err)
	}
	return nil
}

func (d *Driver) changeExit(kind, flags int, e Exit) error {
	if e.Port == "" {
		return nil
	}
	port := d.linkNamed(e.Port)
	if port == nil || port.master == 0 && !port.isBridge() {
		return nil // the bridge is missing, which is reported
	}
	header := &neighbourHeader{Family: unix.AF_BRIDGE, Ifindex: int32(port.index), State: unix.NUD_NOARP, Flags: unix.NTF_MASTER | stickyEntry}
	if port.isBridge() {
		header.State, header.Flags = unix.NUD_PERMANENT, unix.NTF_SELF
	}
	_, err := d.links.do(newRequest(kind, flags, header, []*nl.RtAttr{octets(unix.NDA_LLADDR, e.MAC[:]...)}))
	return err
}

// PortOf is the index of the interface behind which a bridge has a MAC, or zero. It needs Linux 5.0, and may be called as [Driver.NeighbourMAC] may.
func (d *Driver) PortOf(bridge int, mac [6]byte) int {
	reply, _ := d.lookups.do(newRequest(unix.RTM_GETNEIGH, 0, &neighbourHeader{Family: unix.AF_BRIDGE}, []*nl.RtAttr{octets(unix.NDA_LLADDR, mac[:]...), number(unix.NDA_MASTER, bridge)}))
	const indexAt = 4
	return int(numberOf(reply[min(len(reply), indexAt):]))
}
