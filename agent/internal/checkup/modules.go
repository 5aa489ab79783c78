package checkup

import (
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const kernelLacks = "the kernel lacks "

// NameAModule reports whether any of the [Problems] is a missing module.
func NameAModule(problems []string) bool {
	return slices.ContainsFunc(problems, func(problem string) bool { return strings.HasPrefix(problem, kernelLacks) })
}

// moduleNeeds is what a router does that takes modules.
type moduleNeeds struct{ relays, steers, translates bool }

// modules asks again only if the router needs more, as asking may have the kernel look for them.
func (e *Exam) modules() {
	if e.Observe || e.Mode != wire.ModeRoute && !e.IsGateway() {
		return
	}
	forwards := policy.Forwards(e.View)
	steers, translates := e.Steers() || e.HoldsSharedAddress(), e.Mode == wire.ModeRoute && forwards.Address.IsValid()
	e.ofModules.run(e, moduleNeeds{true, steers, translates}, func() {
		table, err := driver.OpenConnections()
		if err == nil {
			err = table.Answers()
			table.Close()
		}
		if errors.Is(err, fs.ErrPermission) {
			return // then the kernel answers nothing, and privileges have a check of their own
		}
		var modules, packages, losses []string
		need := func(has bool, module, openWrt, loss string) {
			if has {
				return
			}
			if modules, packages = append(modules, module), append(packages, openWrt); !slices.Contains(losses, loss) {
				losses = append(losses, loss)
			}
		}
		if steers {
			const loss = "a change of gateway"
			need(e.Kernel.HasVXLAN(), "vxlan", "kmod-vxlan", loss)
			need(e.Kernel.CanTrack(), "nft_ct", "kmod-nft-core", loss)
			need(err == nil, "nf_conntrack_netlink", "kmod-nf-conntrack-netlink", loss)
		}
		need(e.Bridges() || e.Kernel.CanTransit(e.Interfaces), "nft_fib_inet", "kmod-nft-fib", "a relay's firewall")
		need(!translates || e.Kernel.CanForward(forwards), "nft_nat", "kmod-nft-nat", "a forwarded port")
		if e.Bridges() && !e.Running && !e.Kernel.HasMacvlan() { // a running agent reports the refusal
			e.add(Fail, "kernel", "install kmod-macvlan on OpenWrt", kernelLacks+"macvlan, so this router cannot hold the gateways' address")
		}
		if len(modules) > 0 {
			e.add(Warn, "kernel", "install "+strings.Join(packages, " ")+" on OpenWrt, and restart the agent",
				kernelLacks+"%s, so connections may break at %s", strings.Join(modules, ", "), strings.Join(losses, " or "))
		}
	})
}
