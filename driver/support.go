package driver

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// BridgeSupport says which parts of a [Bridge] the kernel can make.
type BridgeSupport struct{ Tunnels, Blocking bool }

// BridgeSupport asks the kernel, which may load modules for it but changes nothing else. It needs CAP_NET_ADMIN.
func (d *Driver) BridgeSupport() BridgeSupport {
	// No kernel takes so large a VNI. Only one without VXLAN says that it does not know the kind.
	tunnelErr := d.createTunnel(Tunnel{Name: "copse-check", Network: 1 << 24}, [6]byte{})
	// A batch that never ends is checked, and then undone.
	begin := newRequest(unix.NFNL_MSG_BATCH_BEGIN, 0, &nl.Nfgenmsg{ResId: nl.Swap16(unix.NFNL_SUBSYS_NFTABLES)}, nil)
	_, filterErr := d.filter.socket.do(slices.Insert(filterRules{blocked: []string{"copse-check"}}.requests(), 0, begin)...)
	return BridgeSupport{Tunnels: !errors.Is(tunnelErr, unix.EOPNOTSUPP), Blocking: filterErr == nil}
}
