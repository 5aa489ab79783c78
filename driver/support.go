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
	return !errors.Is(d.createTunnel(Tunnel{Name: "copse-check", Network: 1 << 24}, 0, [6]byte{}), unix.EOPNOTSUPP)
}

// CanShape returns what keeps the kernel from taking a [Shaping], such as the first module that it lacks.
// It tries each part on an interface of its own, which is never up and is soon gone.
func (d *Driver) CanShape() error {
	ifb, err := d.createIFB("copse-check")
	if err != nil {
		return err
	}
	defer func() { _ = d.deleteLink(ifb.name) }() // or an agent will
	flow := Flow{Shares: []Share{{Prefixes: neverShaped[:1]}}}
	if err := d.setShares(&shareQueues{index: ifb.index}, down, flow, queueRoom{frame: fullFrame}); err != nil {
		return err
	}
	if err := d.tc(unix.RTM_NEWQDISC, exclusively, clsactOf(ifb.index)); err != nil {
		return needingTC("sch_ingress", err)
	}
	return d.addTapRule(tapPlace{ifb.index, firstTapPriority}.filter(), tapRule{string(selector(nil)), ifb.index})
}

// HasMacvlan asks as [Driver.BridgeSupport] does.
func (d *Driver) HasMacvlan() bool {
	// None is made with no interface to stand on.
	return !errors.Is(d.createLink("copse-check", "macvlan", [6]byte{2}), unix.EOPNOTSUPP)
}
