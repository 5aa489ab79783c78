package agent

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/internal/wire"
)

// The root is the last portal to step down when the controller goes, and the
// first to step up when it returns, so that neither moves the backbone's root.
const (
	rootPatience  = 20 * time.Second
	rivalPatience = 5 * time.Second
)

// portal decides the class of a node that was given the controller's address.
type portal struct {
	class wire.Class
	// direct says whether the node has reached the controller at that address, since then.
	direct bool
	since  mesh.Instant
}

func (p *portal) record(now mesh.Instant, state control.State) {
	if state.Direct != p.direct {
		p.direct, p.since = state.Direct, now
	}
}

// update reports whether the class changed.
func (p *portal) update(now mesh.Instant, root bool) bool {
	was := p.class
	switch {
	case p.direct && (root || now-p.since >= rivalPatience):
		p.class = wire.ClassConnected
	case was == wire.ClassPlain || !p.direct && (!root || now-p.since >= rootPatience):
		p.class = wire.ClassPortal
	}
	return p.class != was
}
