package checkup

import (
	"errors"
	"io/fs"
	"strings"

	"github.com/copse-mesh/copse/driver"
)

// modules asks only once, as asking may have the kernel look for them.
func (e *Exam) modules() {
	if e.Observe || !e.Steers() {
		return
	}
	e.ofModules.run(e, true, func() {
		table, err := driver.OpenConnections()
		if err == nil {
			err = table.Answers()
			table.Close()
		}
		if errors.Is(err, fs.ErrPermission) {
			return // then the kernel answers nothing, and privileges have a check of their own
		}
		var modules, packages []string
		need := func(has bool, module, openWrt string) {
			if !has {
				modules, packages = append(modules, module), append(packages, openWrt)
			}
		}
		need(e.Kernel.HasVXLAN(), "vxlan", "kmod-vxlan")
		need(e.Kernel.CanTrack(), "nft_ct", "kmod-nft-core")
		need(err == nil, "nf_conntrack_netlink", "kmod-nf-conntrack-netlink")
		if len(modules) > 0 {
			e.add(Warn, "kernel", "install "+strings.Join(packages, " ")+" on OpenWrt, and restart the agent",
				"the kernel lacks %s, so connections may not outlast a change of gateway", strings.Join(modules, ", "))
		}
	})
}
