package driver

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// VLANs is how a bridge that filters them treats one of its ports, or its own interface. It is zero for any other.
type VLANs struct {
	// Native crosses the tunnels with no tag, as it would through a bridge that does not filter.
	Native uint16
	// PVID is that of the frames that come with no tag. If it is zero they are dropped.
	PVID uint16
	// Lowest is the first that the port is in.
	Lowest uint16
}

const (
	vlanIDs = 4096
	// untaggedPVID are the flags of a port's native VLAN.
	untaggedPVID = nl.BRIDGE_VLAN_INFO_PVID | nl.BRIDGE_VLAN_INFO_UNTAGGED
)

// membership is the VLANs that a port is in.
type membership struct {
	bits [vlanIDs / 8]byte
	pvid uint16
}

func (m *membership) has(id uint16) bool { return m.bits[id/8]>>(id%8)&1 != 0 }
func (m *membership) add(id uint16)      { m.bits[id/8] |= 1 << (id % 8) }

func (m *membership) lowest() uint16 {
	for id := range uint16(vlanIDs) {
		if m.has(id) {
			return id
		}
	}
	return 0
}

// without lists the VLANs that the other lacks, in runs.
func (m *membership) without(other *membership) (runs []*nl.RtAttr) {
	differs := func(id uint16) bool { return id < vlanIDs && m.has(id) && !other.has(id) }
	for id := uint16(1); id < vlanIDs; id++ {
		if !differs(id) {
			continue
		}
		first := id
		for differs(id + 1) {
			id++
		}
		if id == first {
			runs = append(runs, vlanInfo(0, id))
		} else {
			runs = append(runs, vlanInfo(nl.BRIDGE_VLAN_INFO_RANGE_BEGIN, first), vlanInfo(nl.BRIDGE_VLAN_INFO_RANGE_END, id))
		}
	}
	return runs
}

func vlanInfo(flags, id uint16) *nl.RtAttr {
	return octets(nl.IFLA_BRIDGE_VLAN_INFO, binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, flags), id)...)
}

// nativeVLAN is zero unless a bridge's settings say that it filters.
func nativeVLAN(settings []byte) uint16 {
	filtering, preset := attribute(settings, 0, unix.IFLA_BR_VLAN_FILTERING), attribute(settings, 0, unix.IFLA_BR_VLAN_DEFAULT_PVID)
	if len(filtering) == 0 || filtering[0] == 0 || len(preset) < 2 {
		return 0
	}
	return cmp.Or(binary.NativeEndian.Uint16(preset), 1)
}

// readVLANs fills in the membership of each bridge that filters, and of its ports.
func (d *Driver) readVLANs(links linkList) error {
	if links.find(func(l *link) bool { return l.native != 0 }) == nil {
		return nil
	}
	const compressed = 1 << 2 // RTEXT_FILTER_BRVLAN_COMPRESSED
	_, err := dump(func() (linkList, error) {
		for _, l := range links {
			if bridge := links.indexed(l.master); l.native != 0 || bridge != nil && bridge.native != 0 {
				l.vlans = &membership{}
			}
		}
		return nil, d.list(unix.RTM_GETLINK, nl.NewIfInfomsg(unix.AF_BRIDGE), func(body []byte) {
			if l := links.indexed(int(nl.DeserializeIfInfomsg(body).Index)); l != nil && l.vlans != nil {
				l.vlans.read(attribute(body, unix.SizeofIfInfomsg, unix.IFLA_AF_SPEC))
			}
		}, number(unix.IFLA_EXT_MASK, compressed))
	})
	if err != nil {
		return fmt.Errorf("list VLANs: %w", err)
	}
	return nil
}

func (m *membership) read(attributes []byte) {
	var first uint16
	nlsocket.EachAttribute(attributes, func(kind uint16, info []byte) {
		if kind != nl.IFLA_BRIDGE_VLAN_INFO || len(info) < 4 {
			return
		}
		flags, last := binary.NativeEndian.Uint16(info), binary.NativeEndian.Uint16(info[2:])%vlanIDs
		if flags&nl.BRIDGE_VLAN_INFO_RANGE_END == 0 {
			first = last
		}
		for id := first; id <= last; id++ {
			m.add(id)
		}
		if flags&nl.BRIDGE_VLAN_INFO_PVID != 0 {
			m.pvid = last
		}
	})
}

func (all linkList) vlansOf(l *link) VLANs {
	if l.vlans == nil {
		return VLANs{}
	}
	bridge := l
	if l.native == 0 {
		bridge = all.indexed(l.master)
	}
	return VLANs{Native: bridge.native, PVID: l.vlans.pvid, Lowest: l.vlans.lowest()}
}

// applyVLANs puts the tunnels of a bridge that filters in each VLAN that the bridge or another of its ports is in. All
// 4,094 would take a megabyte for each tunnel, and overflow the table of a switch chip.
func (d *Driver) applyVLANs(name string) error {
	links, err := d.linkList() // with the tunnels that have just been made
	if err == nil {
		err = d.readVLANs(links)
	}
	bridge := links.named(name)
	if err != nil || bridge == nil || bridge.vlans == nil {
		return err
	}
	// The agents talk in the native VLAN, of which OpenWrt takes the bridge's own interface out.
	if !bridge.vlans.has(bridge.native) {
		joined := joinedVLAN{bridge.index, bridge.native}
		if err = d.changeOwnVLAN(unix.RTM_SETLINK, joined); err == nil {
			d.joined = append(d.joined, joined)
		}
		bridge.vlans.add(bridge.native)
	}
	wanted := *bridge.vlans
	for _, port := range links {
		if port.master == bridge.index && !port.isTunnel() {
			for i, bits := range port.vlans.bits {
				wanted.bits[i] |= bits
			}
		}
	}
	for _, port := range links {
		if port.master != bridge.index || !port.isTunnel() {
			continue
		}
		missing := wanted.without(port.vlans)
		if port.vlans.pvid != bridge.native {
			missing = append(missing, vlanInfo(untaggedPVID, bridge.native))
		}
		err = errors.Join(err, d.changeVLANs(unix.RTM_SETLINK, port.index, missing...), d.changeVLANs(unix.RTM_DELLINK, port.index, port.vlans.without(&wanted)...))
	}
	if err != nil {
		return fmt.Errorf("give the tunnels the VLANs of bridge %s: %w", name, err)
	}
	return nil
}

// joinedVLAN is one that the driver has put a bridge's own interface in.
type joinedVLAN struct {
	bridge int
	id     uint16
}

func (d *Driver) changeOwnVLAN(kind int, v joinedVLAN) error {
	return d.changeVLANs(kind, v.bridge, octets(nl.IFLA_BRIDGE_FLAGS, nl.Uint16Attr(nl.BRIDGE_FLAGS_SELF)...), vlanInfo(0, v.id))
}

func (d *Driver) leaveVLANs() {
	for _, v := range d.joined {
		_ = d.changeOwnVLAN(unix.RTM_DELLINK, v) // the bridge may be gone
	}
	d.joined = nil
}

func (d *Driver) changeVLANs(kind, index int, changes ...*nl.RtAttr) error {
	if len(changes) == 0 {
		return nil
	}
	header := nl.NewIfInfomsg(unix.AF_BRIDGE)
	header.Index = int32(index)
	_, err := d.links.do(newRequest(kind, 0, header, []*nl.RtAttr{nested(unix.IFLA_AF_SPEC, changes...)}))
	return ignoring(err, unix.ENODEV)
}
