package core

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// The root is the last portal to step down when the controller goes, and the
	// first to step up when it returns, so that neither moves the backbone's root.
	rootPatience  = 20 * time.Second
	rivalPatience = 5 * time.Second
	// A portal that has found neighbours listens for a root before it claims to be a better one.
	listenTime = 300 * time.Millisecond
	// One that keeps losing them all stays an ordinary router for a time, which doubles.
	flapHold, longestFlapHold, flapMemory = 5 * time.Second, 80 * time.Second, 2 * time.Minute
)

// portal decides the class of a router that was given the controller's address.
type portal struct {
	Class wire.Class
	// direct says whether the router has reached the controller at that address, since then.
	direct bool
	since  time.Duration

	// linked says whether it has neighbours, since linkedAt.
	linked   bool
	linkedAt time.Duration
	flaps    int
}

// standing is a portal's place on the backbone.
type standing struct {
	Root, Alone bool
	// Served means that the root is another portal, which reaches the controller.
	Served bool
}

func (p *portal) Record(now time.Duration, state Channel) {
	if state.Direct != p.direct {
		p.direct, p.since = state.Direct, now
	}
}

// Update sets the class. Each change of root moves the whole backbone, so a root that serves stays.
func (p *portal) Update(now time.Duration, s standing) {
	if p.linked == s.Alone {
		if s.Alone && now-p.linkedAt > flapMemory {
			p.flaps = 0
		}
		if p.linked, p.linkedAt = !s.Alone, now; s.Alone {
			p.flaps++
		}
	}
	was := p.Class
	switch {
	case p.flaps > 1 && (s.Alone || now-p.linkedAt < min(flapHold<<min(p.flaps-2, 8), longestFlapHold)):
		p.Class = wire.ClassPlain
	case s.Alone || s.Served || now-p.linkedAt < listenTime:
		p.Class = wire.ClassPortal
	case p.direct && (s.Root || now-p.since >= rivalPatience):
		p.Class = wire.ClassConnected
	case was == wire.ClassPlain || !p.direct && (!s.Root || now-p.since >= rootPatience):
		p.Class = wire.ClassPortal
	}
}
