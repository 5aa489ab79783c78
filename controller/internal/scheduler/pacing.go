package scheduler

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

const (
	// quietTime is how long the mesh must be still before a search, and firstQuietTime before the first.
	quietTime      = 400 * time.Millisecond
	firstQuietTime = time.Second
	// radioQuietTime serves for rate-limited searches where radios give figures, as they find their links one by one.
	radioQuietTime = 3 * time.Second
	// restlessTime is the longest that a search waits for a mesh that is never still.
	restlessTime = 3 * time.Second
	// uplinkPatience is how long it waits for a new gateway's first check to pass.
	uplinkPatience = 3 * time.Second
	// maxWait bounds all of these together.
	maxWait = time.Minute
	// periodicInterval is the least time between searches that only periodic triggers call for.
	periodicInterval = time.Minute
	// Plans take airtime, and move routes. Links and traffic never rest, so the plans that searches
	// make for their sake pass a token bucket: one in each planInterval, and planBurst at once.
	planInterval = 30 * time.Second
	planBurst    = 4
)

func (s *Scheduler) countAgainstLimit(now time.Time) {
	if s.limitClears.Before(now) {
		s.limitClears = now
	}
	s.limitClears = s.limitClears.Add(planInterval)
}

// searchDue reports whether to start the search that is owed.
func (s *Scheduler) searchDue(now time.Time) bool {
	m, owed := s.mesh, &s.search
	switch {
	case s.running != nil || s.mending != nil || s.repair.any():
		return false
	case !slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return r.Online && r.Connected }):
		return false
	case !owed.prompt && s.limitClears.Sub(now) > (planBurst-1)*planInterval:
		return false
	case owed.effort == nothing:
		return owed.periodic && now.Sub(s.lastSearched) >= periodicInterval
	}
	quiet, restless := quietTime, restlessTime
	if m.Plan().Number == 0 {
		quiet, restless = firstQuietTime, model.UnreportedPatience
	} else if !owed.prompt && planner.HasFigures(m) {
		quiet, restless = radioQuietTime, 2*radioQuietTime
	}
	waited := now.Sub(owed.since)
	return waited >= maxWait || (now.Sub(s.unsettled) >= quiet || waited >= restless) && !halfReported(m, now)
}

// halfReported means that reports are expected soon which would change the plan.
func halfReported(m *model.Mesh, now time.Time) bool {
	return slices.ContainsFunc(m.Unreported, func(u model.Unreported) bool { return now.Sub(u.Since) < model.UnreportedPatience }) ||
		slices.ContainsFunc(m.Routers, func(r *model.Router) bool {
			awaitedSinceRestart := r.FirstHeard.IsZero() && now.Sub(m.Started) < model.UnreportedPatience
			checkingUplink := r.Report.Uplink != nil && !r.Gateway.EverUp && now.Sub(r.FirstHeard) < uplinkPatience
			return r.Online && (awaitedSinceRestart || checkingUplink && r.Share == nil)
		})
}
