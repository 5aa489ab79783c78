package engine

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// advance takes in every report so far. The caller holds mu.
func (e *Engine) advance() time.Time {
	now := time.Now()
	e.mesh.Advance(now)
	if e.mesh.LastEvent() != e.published {
		e.hurry()
	}
	return now
}

// Links lists every link, the worst first; or those of the named routers, unless they are nil.
func (e *Engine) Links(of []api.NodeID) []api.LinkSummary {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(e.mesh.Links(e.advance()), func(l api.LinkSummary) bool {
		return of != nil && !slices.Contains(of, l.From.ID) && !slices.Contains(of, l.To.ID)
	})
}

// StatusAndLinks returns both as of one moment.
func (e *Engine) StatusAndLinks() (*api.Status, []api.LinkSummary) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.advance()
	return e.mesh.Status(now), e.mesh.Links(now)
}

// Path follows packets from a router to another or, if to is empty, to the Internet.
func (e *Engine) Path(from, to string) (*api.Path, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.Path(from, to, e.advance())
}

// EarlierPlan returns the plan of that number, if it is still kept.
func (e *Engine) EarlierPlan(number uint64) (*api.Plan, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.EarlierPlan(number)
}

// Named returns every router with the name or id.
func (e *Engine) Named(nameOrID string) ([]api.NodeID, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.Named(nameOrID)
}

// Series returns a router's last 24 hours.
func (e *Engine) Series(nameOrID string) (*api.Series, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.mesh.Series(nameOrID, e.advance())
}
