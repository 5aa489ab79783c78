package rekey

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Patience is how long a rotation waits for a router that goes offline before it has the new key.
const Patience = 20 * time.Second

// Member is a router that may have the mesh's key.
type Member struct {
	ID wire.NodeID
	// Online means that it is part of the mesh, and Connected that its control channel is open.
	Online, Connected bool
	Holding           wire.Holding
}

// progress remembers when each router was last online during the rotation to an edition.
type progress struct {
	edition wire.Edition
	began   time.Time
	seen    map[wire.NodeID]time.Time
}

// Awaits reports whether the rotation is waiting for a router, as of the last advance.
func (a *Authority) Awaits(now time.Time, m Member) bool {
	seen, known := a.progress.seen[m.ID]
	return a.Rotating() && (m.Online || known && now.Sub(seen) < Patience) && !a.HasKey(m.ID, m.Holding) && !a.Ahead(m.ID, m.Holding)
}

// Overdue reports whether a rotation has outlasted its patience, and so waits for a router that is online.
func (a *Authority) Overdue(now time.Time) bool {
	return a.Rotating() && a.progress.edition == a.manifest.Edition && now.Sub(a.progress.began) > Patience*3/2
}

// Advance retires the old key if no member is left to wait for, and reports whether it did.
// That needs no store: if the controller forgets it, the first router that connects will know.
func (a *Authority) Advance(now time.Time, members []Member) (retired bool) {
	if !a.Rotating() {
		return false
	}
	p, resumed := &a.progress, false
	if p.edition != a.manifest.Edition {
		*p, resumed = progress{a.manifest.Edition, now, map[wire.NodeID]time.Time{}}, !a.Proposed(a.manifest.Edition)
	}
	// A controller that reaches nobody knows nothing of who is online.
	heard, waiting := len(members) == 0, false
	for _, m := range members {
		heard = heard || m.Connected && m.Online
	}
	for _, m := range members {
		if _, known := p.seen[m.ID]; m.Online || resumed || known && !heard {
			p.seen[m.ID] = now
		}
		waiting = waiting || a.Awaits(now, m)
	}
	if waiting || !heard {
		return false
	}
	next := a.manifest
	next.Outgoing = nil
	return a.Merge(next.Sealed(a.key))
}
