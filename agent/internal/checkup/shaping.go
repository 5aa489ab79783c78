package checkup

import (
	"errors"
	"syscall"

	"github.com/copse-mesh/copse/internal/wire"
)

// shaping is only a hint, as a router cannot tell whether its mesh has fair shares.
// A running agent learns the same when it is given some.
func (e *Exam) shaping() {
	if e.Running || e.Observe || e.Mode != wire.ModeRoute && len(e.GatewayAddresses) == 0 {
		return
	}
	if err := e.Kernel.CanShape(); errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.EOPNOTSUPP) {
		e.add(Hint, "kernel", "install kmod-ifb kmod-sched-core on OpenWrt", "this router cannot enforce fair shares, as %v", err)
	}
}
