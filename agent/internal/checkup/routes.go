package checkup

import (
	"fmt"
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
		owner, family := fmt.Sprint("protocol ", routes[i].Origin), "-4"
		if routes[i].Origin == unix.RTPROT_BABEL {
			owner = "Babel"
		}
		if routes[i].Destination.Addr().Is6() {
			family = "-6"
		}
		e.add(Warn, name, fmt.Sprintf("once its daemon has stopped, run `ip %s route flush proto %d`", family, routes[i].Origin),
			"%s has routes in the mesh's ranges on %s, which win where they are more specific", owner, name)
	}
}
