package driver

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestOnlySparseFlowsOfSmallPacketsGoFirst(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}))
		const first, expedited = nonQueueBuilding << 2, 0xb8
		for _, c := range []struct {
			interfaces       []string
			size, sent, want int
		}{
			{[]string{"lo"}, 200, 0, first},
			{[]string{"lo"}, 1200, 0, 0},
			{[]string{"lo"}, 200, expedited, expedited},
			{[]string{"mesh0"}, 200, 0, 0},
			{nil, 200, 0, 0},
		} {
			must(t, d.ApplyCallsFirst(c.interfaces))
			for _, to := range []string{"127.0.0.1", "::1"} {
				if got := classesOnArrival(t, to, c.sent, c.size, 1)[0]; got != c.want {
					t.Errorf("on %v, %d bytes of class %#x reach %s as %#x", c.interfaces, c.size, c.sent, to, got)
				}
			}
		}
		must(t, d.ApplyCallsFirst([]string{"lo"}))
		ahead := 0
		for _, class := range classesOnArrival(t, "127.0.0.1", 0, 100, 5000) {
			if class == first {
				ahead++
			}
		}
		if ahead > 2500 {
			t.Errorf("%d packets of a flood of 5,000 went first", ahead)
		}
	})
}
