package driver

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestOnlyChangesThatMatterAreAnnounced(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		defer stop()
		route := func(destination string, table int) *netlink.Route {
			return &netlink.Route{Dst: networkOf(netip.MustParsePrefix(destination)), Table: table, Type: unix.RTN_BLACKHOLE}
		}
		// With no interface, the kernel has nothing of its own to announce.
		must(t, netlink.LinkDel(link))
		changes := make(chan Change, 16)
		must(t, WatchChanges(ctx, func(c Change) { changes <- c }))
		marked, rule := Route{Table: 9, Destination: netip.MustParsePrefix("10.3.0.0/16")}, netlink.NewRule()
		rule.Table = 9
		must(t, errors.Join(netlink.RouteAdd(route("10.1.0.0/16", 9)), netlink.RuleAdd(rule), d.ApplyRoutes([]Route{marked}), d.ApplyRules([]Rule{{Priority: 5, Table: 9}})))
		must(t, errors.Join(netlink.RouteAdd(route("10.2.0.0/16", unix.RT_TABLE_MAIN)), d.ApplyRoutes(nil), netlink.RouteAdd(route("0.0.0.0/1", 9)), d.ApplyRules(nil)))
		for _, want := range []Change{ChangeOfHost, ChangeOfHostRoute, ChangeOfMarkedRoute, ChangeOfHost, ChangeOfHost} {
			select {
			case got := <-changes:
				if got != want {
					t.Fatalf("got change %d; want %d", got, want)
				}
			case <-ctx.Done():
				t.Fatalf("change %d never came", want)
			}
		}
	})
}
