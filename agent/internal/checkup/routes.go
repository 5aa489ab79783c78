package checkup

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// foreignRoutes looks for another daemon's routes over the mesh's own links. The longest match wins, and
// nothing tells a live route from one that a killed daemon left. Routes by other links are the owner's business.
func (e *Exam) foreignRoutes() {
	if e.Observe || e.Mode != wire.ModeRoute {
		return
	}
	for _, name := range e.Interfaces {
		routes := e.Named(name).Routes
		i := slices.IndexFunc(routes, func(r driver.HostRoute) bool {
			return r.InMain && r.Learned() && !r.Dead && wire.Within(e.Ranges, r.Destination) && !slices.Contains(e.Ranges, r.Destination)
		})
		if i < 0 {
			continue
		}
		owner := fmt.Sprint("protocol ", routes[i].Origin)
		if routes[i].Origin == unix.RTPROT_BABEL {
			owner = "Babel"
		}
		e.add(Warn, name, fmt.Sprintf("once its daemon has stopped, run `%s`", e.removal(name, routes[i])),
			"%s has routes in the mesh's ranges on %s, which win where they are more specific", owner, name)
	}
}

// removal is a command that deletes a daemon's route, with as many of its others as can go without touching anybody else's.
// It does not flush by protocol, as BusyBox ignores that word there, and would empty the table.
func (e *Exam) removal(device string, route driver.HostRoute) string {
	family := familyFlag(route.Destination.Addr().Is6())
	span := e.Ranges[slices.IndexFunc(e.Ranges, route.Destination.Overlaps)]
	for bits := span.Bits(); bits <= route.Destination.Bits(); bits++ {
		root := netip.PrefixFrom(route.Destination.Addr(), bits).Masked()
		if !slices.ContainsFunc(e.Named(device).Routes, func(r driver.HostRoute) bool {
			return r.InMain && r.Origin != route.Origin && wire.Within([]netip.Prefix{root}, r.Destination)
		}) {
			return fmt.Sprintf("ip %s route flush root %s dev %s", family, root, device)
		}
	}
	return fmt.Sprintf("ip %s route del %s dev %s proto %d metric %d", family, route.Destination, device, route.Origin, route.Metric)
}
