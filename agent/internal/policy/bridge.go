package policy

import (
	"fmt"
	"math"

	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// bridge translates what the protocol and the guard want into what the kernel holds.
func (f Facts) bridge() *driver.Bridge {
	state := &driver.Bridge{
		Name: f.Bridge, Segment: f.Segment, Slot: f.Slot, Borrowed: !f.MakesBridge, MAC: wire.LocalMAC(f.ID, math.MaxUint32), Carriers: f.Interfaces,
		Swallowed: wire.ProbeGroup, Asker: f.SpareLinkLocal(), Flushes: f.Verdict.Flushes, Resets: f.Verdict.Resets,
	}
	if f.Named(f.Bridge).Index == 0 {
		state.Flushes += f.Desired.Flushes // no directory keeps the table of a missing bridge's stand-in
	}
	for _, port := range f.Desired.Ports {
		if port.Segment != f.Segment {
			continue
		}
		local := f.Source(port.Hop.Interface)
		if !local.IsValid() {
			continue // the interface has just gone, and the link will follow
		}
		name := TunnelName(port)
		if port.Narrow {
			state.Narrow = append(state.Narrow, name)
		}
		state.Tunnels = append(state.Tunnels, driver.Tunnel{
			Name: name, Network: port.Network,
			Local: local, Remote: port.Hop.Address, Interface: int(port.Hop.Interface),
		})
	}
	for _, block := range f.Verdict.Blocks {
		state.Blocked = append(state.Blocked, block.Port)
	}
	state.Reflecting, state.Guard.Reserved = f.Verdict.Reflecting, f.Reserved
	own, _ := f.BridgePorts()
	for _, port := range own {
		// DHCP and the gateway come by the lifeline, and a bad way beats none.
		if f.Guards(port.Name) && port.Name != f.Verdict.Lifeline {
			state.Guard.Ports = append(state.Guard.Ports, port.Name)
		}
	}
	for _, further := range f.Further {
		state.Further = append(state.Further, *further.bridge())
	}
	return state
}

// segmentSysctls keep a router from answering on one segment for its address on another, and off a segment that it only relays.
func (f Facts) segmentSysctls() (sysctls []driver.Sysctl) {
	for _, i := range f.All {
		if len(f.Segments) > 0 && f.IsClientsBridge(i.Name) {
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv4/conf/" + i.Name + "/arp_ignore", Value: "1", Replaces: "0"})
		}
	}
	for _, further := range f.Further {
		if name := further.Slot.StandIn(); f.Named(name).Index != 0 {
			sysctls = append(sysctls, driver.Sysctl{Path: "net/ipv6/conf/" + name + "/disable_ipv6", Value: "1"})
		}
	}
	return sysctls
}

// TunnelName bears the link's number at both its ends, so `bridge link` shows the tree.
func TunnelName(port routes.Port) string {
	if port.Upward {
		return fmt.Sprintf("copse-up-%06x", port.Network)
	}
	return fmt.Sprintf("copse-dn-%06x", port.Network)
}
