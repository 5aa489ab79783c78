package driver

import (
	"errors"

	"golang.org/x/sys/unix"
)

// BridgeSupport says which parts of a [Bridge] the kernel can make.
type BridgeSupport struct{ Tunnels, Blocking bool }

// BridgeSupport asks the kernel, which may load modules for it but changes nothing else. It needs CAP_NET_ADMIN.
func (d *Driver) BridgeSupport() BridgeSupport {
	blocking := d.nft.accepts(bridgeTable, filterRules{blocked: []string{"copse-check"}}.requests())
	return BridgeSupport{Tunnels: d.HasVXLAN(), Blocking: blocking}
}

// HasVXLAN asks as [Driver.BridgeSupport] does.
func (d *Driver) HasVXLAN() bool {
	// No kernel takes so large a VNI. Only one without VXLAN says that it does not know the kind.
	return !errors.Is(d.createTunnel(Tunnel{Name: "copse-check", Network: 1 << 24}, [6]byte{}), unix.EOPNOTSUPP)
}
