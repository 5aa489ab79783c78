package control

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// The root is the last portal to step down when the controller goes, and the
// first to step up when it returns, so that neither moves the backbone's root.
const (
	rootPatience  = 20 * time.Second
	rivalPatience = 5 * time.Second
)

// Portal decides the class of a node that was given the controller's address.
type Portal struct {
	Class wire.Class
	// direct says whether the node has reached the controller at that address, since then.
	direct bool
	since  time.Duration
}

func (p *Portal) Record(now time.Duration, state State) {
	if state.Direct != p.direct {
		p.direct, p.since = state.Direct, now
	}
}

// Update reports whether the class changed.
func (p *Portal) Update(now time.Duration, root bool) bool {
	was := p.Class
	switch {
	case p.direct && (root || now-p.since >= rivalPatience):
		p.Class = wire.ClassConnected
	case was == wire.ClassPlain || !p.direct && (!root || now-p.since >= rootPatience):
		p.Class = wire.ClassPortal
	}
	return p.Class != was
}
