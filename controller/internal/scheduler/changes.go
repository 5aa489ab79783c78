package scheduler

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

const (
	// failurePause is how long repairs wait after the planner has failed.
	failurePause = 3 * time.Second
	// overloadPatience is how long searches have to relieve a link, after its hold-down.
	overloadPatience = 30 * time.Second
)

// condition compares whether something holds with whether it did at the last rebalancing.
type condition struct {
	is, was bool
	// everWas means that it is not new: some rebalancing has taken it into account.
	everWas bool
	since   time.Time
}

func balancedAs(is bool) condition { return condition{is: is, was: is, everWas: is} }

func (c *condition) follow(is bool, now time.Time) (changed bool) {
	if changed = is != c.is; changed {
		c.is, c.since = is, now
	}
	return changed
}

// lasted reports a change that calls for rebalancing: something new, or one that is a hold-down old.
func (c *condition) lasted(now time.Time, holdDown time.Duration) bool {
	return c.is != c.was && (!c.everWas || now.Sub(c.since) >= holdDown)
}

func (c *condition) account() { c.was, c.everWas = c.is, c.everWas || c.is }

func (c *condition) describe(what string) string {
	switch {
	case !c.everWas:
		return what + " is new"
	case c.is:
		return what + " is back for good"
	}
	return what + " is gone for good"
}

type routerState struct {
	online condition
	// inService means that it is a gateway that may be given routers.
	inService bool
}

type linkState struct {
	good, overloaded condition
	// searchedCost is what the last search was given, and capacity what the link had at the last advance.
	searchedCost, capacity float64
}

func (s *Scheduler) linkState(l *model.Link) *linkState {
	state := s.links.Of(l)
	if state.searchedCost == 0 {
		state.searchedCost, state.capacity = l.Cost, l.Capacity
	}
	return state
}

func (s *Scheduler) followRouters(now time.Time) {
	m := s.mesh
	for _, r := range m.Routers {
		state := s.routers.Of(r)
		if inService := r.Serves() && !r.Gateway.Held(now); inService != state.inService {
			what := " is out of service"
			if state.inService = inService; inService {
				what = " is in service"
			} else if r.OutOfReach {
				what = " is out of reach"
			}
			s.raise(journal.GatewayServiceChanged, "gateway "+r.Name()+what, now)
		}
	}
	for _, r := range m.Routers {
		online := &s.routers.Of(r).online
		if online.follow(r.Online, now); s.search.effort < rebalance && online.lasted(now, m.Settings.HoldDown) {
			s.raise(journal.RouterChangeLasted, online.describe(r.Name()), now)
		}
	}
}

func (s *Scheduler) followLinks(now time.Time) {
	m := s.mesh
	for _, l := range m.Links {
		state := s.linkState(l)
		if l.Usable && (l.Cost > state.searchedCost*planner.Slack || l.Cost < state.searchedCost/planner.Slack) && !l.WeakSpare() {
			s.raise(journal.LinkCostDrifted, "", now)
		}
		s.followLoad(l, state, now)
		// A weak link that turns good counts as new only in its youth. Later that must last, as any change of cost.
		good := &state.good
		good.everWas = good.everWas || l.Weak && now.Sub(l.Since) >= model.LinkYouth
		if good.follow(l.Good(), now) && !good.everWas {
			s.raise(journal.LinkFirstHeard, "", now)
		}
		if s.search.effort < rebalance && good.lasted(now, m.Settings.HoldDown) && l.A.Router.Online && l.B.Router.Online {
			s.raise(journal.LinkChangeLasted, good.describe(l.Name()), now)
		}
	}
}

// followYouth plans once more when the routers that have started know their radio links. Their first hellos
// collided, as all talked at once, and later searches are too wary to undo a plan that went by those.
func (s *Scheduler) followYouth(now time.Time) {
	young := func(r *model.Router) bool { return r.Online && now.Sub(r.Booted) < model.LinkYouth }
	was := s.guessing
	if s.guessing = slices.ContainsFunc(s.mesh.Routers, young); was && !s.guessing && planner.HasFigures(s.mesh) {
		s.raise(journal.LinksMatured, "the radio links are known", now)
	}
}

// followLoad first tries to relieve an overloaded link within its gateway's
// tree. Routers change gateway only if the overload outlasts a hold-down.
func (s *Scheduler) followLoad(l *model.Link, state *linkState, now time.Time) {
	exceeds := func(capacity float64) bool { return l.Usable && capacity > 0 && l.Load > capacity*planner.Slack }
	was, overloaded, holdDown := state.capacity, &state.overloaded, s.mesh.Settings.HoldDown
	state.capacity = l.Capacity
	overloaded.follow(exceeds(l.Capacity), now)
	switch {
	case overloaded.is && l.Capacity < was:
		overloaded.was = false
		s.raise(journal.LinkSlowed, s.journal.RecordLink(now, l, "has slowed to "+model.Mbit(l.Capacity)+" Mbit/s"), now)
	case was > 0 && (l.Capacity > was || l.Capacity == 0) && s.mayHaveLimited(l, was):
		s.raise(journal.LinkSpedUp, l.Name()+" has become faster", now)
	case overloaded.is && s.search.effort < rebalance && overloaded.lasted(now, holdDown):
		s.raise(journal.LinkStaysOverloaded, l.Name()+" is overloaded", now)
	case !overloaded.is:
		overloaded.account()
	}
	l.Overloaded = overloaded.is && now.Sub(overloaded.since) >= holdDown+overloadPatience && exceeds(l.Sustained)
}

// mayHaveLimited reports whether a capacity is so low that it may have shaped the plan.
func (s *Scheduler) mayHaveLimited(l *model.Link, capacity float64) bool {
	loads := s.mesh.GatewayLoads
	return capacity < max(loads[l.A.Router.Planned(model.Forest).Root], loads[l.B.Router.Planned(model.Forest).Root])
}

// checkShares waits while a plan is being mended, as that may be for the same flaws.
func (s *Scheduler) checkShares(now time.Time) {
	if s.mending != nil || s.journal.Notices.Within(journal.Planner, failurePause, now) {
		return
	}
	for _, r := range s.mesh.Routers {
		if r.Share != nil {
			s.raise(journal.PlanBroken, s.mesh.Flaw(r), now)
		} else if r.Online && !s.busy() && s.running == nil && !s.journal.Notices.Has(journal.Planner, now) {
			s.raise(journal.RouterUnplanned, r.Name()+" has no plan", now)
		}
	}
}
