package policy

import (
	"fmt"
	"math"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// bridge translates what the protocol and the guard want into what the kernel holds.
func (f Facts) bridge() *driver.Bridge {
	state := &driver.Bridge{
		Name: f.Bridge, Borrowed: !f.MakesBridge, MAC: wire.LocalMAC(f.ID, math.MaxUint32), Carriers: f.Interfaces,
		Swallowed: wire.ProbeGroup, Flushes: f.Desired.Flushes + f.Verdict.Flushes, Resets: f.Verdict.Resets,
	}
	for _, port := range f.Desired.Ports {
		local := f.Source(port.Hop.Interface)
		if !local.IsValid() {
			continue // the interface has just gone, and the link will follow
		}
		// Both ends of a link bear its number, so `bridge link` shows the tree.
		name := "copse-dn-%06x"
		if port.Upward {
			name = "copse-up-%06x"
		}
		if name = fmt.Sprintf(name, port.Network); port.Narrow {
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
	return state
}
