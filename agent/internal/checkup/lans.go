package checkup

import "github.com/copse-mesh/copse/driver"

// lans says before the start what a running agent reports by itself.
func (e *Exam) lans() {
	if e.Running {
		return
	}
	for _, names := range [...][]string{e.LANs, e.GuestLANs} {
		for _, name := range names {
			if i := e.Named(name); i.Index == 0 {
				e.add(Fail, name, "bring it up, or give a name that `ip link` shows", "there is no LAN interface %s", name)
			} else if i.Master != 0 {
				e.add(Fail, name, "name the bridge instead", "LAN interface %s is a port of a bridge, which takes its packets", name)
			} else {
				e.pass(name, "the controller chooses its networks")
			}
		}
	}
	if len(e.GuestLANs) > 0 && !e.Kernel.CanFence(driver.Fence{LANs: []driver.GuestLAN{{Interface: e.GuestLANs[0]}}}) {
		e.add(Fail, "kernel", "install kmod-nft-core on OpenWrt, or run this as root", "nftables or conntrack refuses the fence, so guests would be shut out")
	}
}
