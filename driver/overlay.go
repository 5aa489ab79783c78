package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// OverlayName is the interface of an [Overlay], and OverlayPort its UDP port.
	OverlayName = "copse-gw"
	OverlayPort = 7470
	// OverlayOverhead is what it adds to a packet.
	OverlayOverhead = tunnelOverhead
)

// Overlay is one VXLAN interface that reaches other routers at their own addresses, however far away.
type Overlay struct {
	// Local is this router's address. With none, there is no overlay.
	Local netip.Addr
	MTU   int
	Peers []netip.Addr
}

// OverlayHop is the next hop, on the overlay, that leads to a peer.
func OverlayHop(peer netip.Addr) netip.Addr {
	raw := peer.As16()
	copy(raw[:8], []byte{0xfe, 0x80, 7: 0})
	return netip.AddrFrom16(raw)
}

// OverlayMAC follows from the address, so no peer need be asked for its own.
func OverlayMAC(address netip.Addr) [6]byte {
	raw := address.As16()
	raw[10] = 2
	return [6]byte(raw[10:])
}

// ApplyOverlay needs VXLAN.
func (d *Driver) ApplyOverlay(o Overlay) error {
	overlay := d.linkNamed(OverlayName)
	if overlay != nil && overlay.marked && overlay.vxlan.Local != o.Local {
		if err := d.deleteLink(OverlayName); err != nil {
			return fmt.Errorf("delete %s: %w", OverlayName, err)
		}
		overlay = nil
	}
	if !o.Local.IsValid() {
		return nil
	}
	if overlay == nil || !overlay.marked {
		if err := d.createOverlay(o.Local); err != nil {
			return fmt.Errorf("create %s: %w", OverlayName, err)
		}
		if overlay = d.linkNamed(OverlayName); overlay == nil {
			return fmt.Errorf("%s vanished", OverlayName)
		}
	}
	if !overlay.isUp() || overlay.mtu != o.MTU {
		if err := d.changeLink(linkRequest{name: OverlayName, up: true}, number(unix.IFLA_MTU, o.MTU)); err != nil {
			return fmt.Errorf("set %s up: %w", OverlayName, err)
		}
	}
	return d.setPeers(overlay.index, o.Peers)
}

func (d *Driver) createOverlay(local netip.Addr) error {
	err := d.createLink(OverlayName, "vxlan", OverlayMAC(local),
		number(unix.IFLA_VXLAN_ID, OverlayPort),
		octets(unix.IFLA_VXLAN_LOCAL6, local.AsSlice()...),
		octets(unix.IFLA_VXLAN_PORT, OverlayPort>>8, OverlayPort&0xff),
		octets(unix.IFLA_VXLAN_LEARNING, 0),
		octets(unix.IFLA_VXLAN_TOS, inheritTOS))
	if err != nil {
		return needing("vxlan", err)
	}
	// With no address it sends nothing of its own. What it receives never has its source behind it.
	_ = Sysctl{Path: "net/ipv6/conf/" + OverlayName + "/addr_gen_mode", Value: "1"}.write()
	_ = Sysctl{Path: "net/ipv6/conf/" + OverlayName + "/disable_ipv6", Value: "0"}.write()
	return Sysctl{Path: "net/ipv4/conf/" + OverlayName + "/rp_filter", Value: "0"}.write()
}

func (d *Driver) setPeers(index int, peers []netip.Addr) error {
	var failed faults
	for _, peer := range peers {
		mac, far := OverlayMAC(peer), neighbour{index, peer}
		failed.note(d.setNeighbour(far, unix.AF_BRIDGE, mac[:]), "add", far)
		failed.note(d.setNeighbour(neighbour{index, OverlayHop(peer)}, unix.AF_INET6, mac[:]), "add", far)
	}
	for _, peer := range d.peers {
		if mac := OverlayMAC(peer); !slices.Contains(peers, peer) { // an entry that stays does no harm
			_, _ = d.links.do(neighbour{index, peer}.request(unix.RTM_DELNEIGH, 0, unix.AF_BRIDGE, octets(unix.NDA_LLADDR, mac[:]...)))
			_, _ = d.links.do(neighbour{index, OverlayHop(peer)}.request(unix.RTM_DELNEIGH, 0, unix.AF_INET6))
		}
	}
	d.peers = peers
	return failed.err()
}
