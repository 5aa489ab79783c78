package engine

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/snapshot"
	"github.com/copse-mesh/copse/internal/api"
)

// View is the mesh and its engine after one step of the loop. It never changes.
type View struct {
	*snapshot.Snapshot
	// Serial rises with each view.
	Serial uint64
	Counts Counts
	// StoreFault is why the store cannot be relied on, if so.
	StoreFault error

	// tokenBehind means that the token file has yet to be given the latest key.
	tokenBehind bool
	moreEvents  <-chan struct{}
	// mended is nil unless a plan is being mended. It is closed when that is done.
	mended <-chan struct{}
}

// Counts are totals since the engine started.
type Counts struct {
	Reports, Plans, Moves, Rejected, Refused uint64
	Repairs, Searches                        uint64
	RepairTime, SearchTime                   time.Duration
}

// View returns the latest, at once. It has every order that has been answered, and reports up to a moment ago.
// A large mesh's takes megabytes, so do not hold one while waiting for a client.
func (e *Engine) View() *View { return e.latest.Load() }

// Events returns those of the latest view, and a channel that is closed once there are more.
func (e *Engine) Events() (journal.Events, <-chan struct{}) {
	v := e.View()
	return v.Events(), v.moreEvents
}

// YieldToRepair waits, for no longer than the limit, until no plan is being mended. Go has no priorities, so costly reads call it first.
func (e *Engine) YieldToRepair(limit time.Duration) {
	if mended := e.View().mended; mended != nil {
		select {
		case <-mended:
		case <-time.After(limit):
		}
	}
}

// Keys describes the mesh's key. A rotation is not over until the token file has been rewritten.
func (v *View) Keys() *api.Keys {
	keys := v.Snapshot.Keys()
	keys.Rotating = keys.Rotating || v.tokenBehind
	return keys
}
