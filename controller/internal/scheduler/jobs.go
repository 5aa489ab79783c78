package scheduler

import (
	"context"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology"
)

// Job is a search, or the mending of a plan. Another goroutine runs it, while
// the mesh goes on changing. At most one of each kind is under way.
type Job struct {
	Input  planner.Input
	Reason string
	// Rebalance lets a search move routers between gateways.
	Rebalance bool

	// The rest of a search.
	reach             map[topology.NodeID]planner.Reach
	limited, periodic bool
	rebalances        int
	// found is set once it has ended. passedOver means that a repair has gone before its findings.
	found      *planner.Plans
	passedOver bool

	// search is nil in a repair. In other mending, it is the one whose findings are to be put into force.
	search *Job
}

// IsSearch tells a search from mending, which is quick.
func (j *Job) IsSearch() bool { return j.reach != nil }

// EndsSearch tells the mending that follows a search from a repair.
func (j *Job) EndsSearch() bool { return j.search != nil }

// Run does the work, and reads nothing but the job.
func (j *Job) Run(ctx context.Context, p planner.Planner, seed uint64) (planner.Plans, error) {
	if !j.IsSearch() {
		return p.Mend(j.Input)
	}
	found, err := p.Search(ctx, j.Input, j.Rebalance, seed)
	// Where radios' rough figures gave no better tree, better shortcuts alone are not worth a plan's airtime yet.
	if ctx.Err() == nil && (!j.Input.Wary || j.periodic || found.Forest != nil || found.Backbone != nil) {
		found.Shortcuts = planner.Shortcuts(j.Input, j.reach)
	}
	return found, err
}

// Next returns the job to start now, if any. The mesh must have been advanced since it last changed.
//
// Repairs come first. A search's findings wait for one only, or they might wait for ever; mending them repairs the plan too.
func (s *Scheduler) Next(now time.Time) *Job {
	ended := s.running != nil && s.running.found != nil
	switch {
	case s.mending != nil:
		return nil
	case ended && (!s.repair.any() || s.running.passedOver):
		s.mending = s.endSearch(now)
	case s.repair.any():
		s.mending = &Job{Input: planner.InputFor(s.mesh), Reason: "repair: " + s.repair.String()}
		if ended {
			s.running.passedOver = true
		}
	case s.searchDue(now):
		s.running = s.startSearch(now)
		return s.running
	default:
		return nil
	}
	if s.repair.any() {
		s.raise(journal.Repaired, s.repair.first[0], now)
		s.repair = reasons{}
	}
	return s.mending
}

func (s *Scheduler) startSearch(now time.Time) *Job {
	m, owed := s.mesh, s.search
	s.search = owedSearch{}
	job := &Job{
		Input: planner.InputFor(m), Reason: "search: " + owed.reasons.String(), Rebalance: owed.effort == rebalance,
		reach: planner.ReachOf(m), limited: !owed.prompt, periodic: owed.effort == nothing, rebalances: s.rebalances,
	}
	if m.Plan().Number == 0 {
		job.Reason = "first plan"
	} else if job.periodic {
		job.Reason = "search: links changed"
	}
	// The first plans are made before all links are known, and must be easy to better.
	young := slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return now.Sub(r.FirstHeard) < model.LinkYouth })
	job.Input.Wary = job.limited && !young && planner.HasFigures(m)
	for _, l := range m.Links {
		state := s.linkState(l)
		if state.searchedCost = l.Cost; job.Rebalance {
			state.good.account()
			state.overloaded.account()
		}
	}
	if job.Rebalance {
		for _, r := range m.Routers {
			s.routers.Of(r).online.account()
		}
	}
	return job
}

// Found takes the result of the search. Even one that failed is followed by mending, which places new routers.
func (s *Scheduler) Found(found planner.Plans, err error, now time.Time) {
	s.running.found, s.running.Input = &found, planner.Input{}
	if err != nil {
		s.journal.Notices.Post(journal.Search, "only repairs are planned, as the search failed: "+err.Error(), now)
	}
	if found.Shortcuts == nil {
		s.raise(journal.ShortcutsPostponed, "", now)
	}
	var faults []string
	for _, fault := range found.PluginFaults {
		faults = append(faults, s.mesh.WithNames(fault.Error()))
	}
	if len(faults) > 0 {
		s.raise(journal.PluginFailed, "", now)
	} else if s.journal.Notices.Has(journal.Plugins, now) {
		s.raise(journal.PluginRecovered, s.journal.Record(now, api.EventController, nil, "no plugin fails any more"), now)
	}
	s.journal.Notices.Set(journal.Plugins, faults...)
}

// endSearch returns the job that fits a search's findings to the mesh as it is by now.
func (s *Scheduler) endSearch(now time.Time) *Job {
	search := s.running
	found := *search.found
	if search.Rebalance && search.rebalances != s.rebalances && now.Sub(s.lastRebalanced) < maxWait {
		// It balanced a mesh that is no more. The next search would move the same routers again.
		found.Forest = nil
	} else if search.Rebalance {
		s.lastRebalanced = now
	}
	s.lastSearched = now
	return &Job{Input: planner.InputFor(s.mesh).With(found), Reason: search.Reason, search: search}
}

// Complete adds to mended plans the shortcuts of the search that they end, if any.
func (j *Job) Complete(mended planner.Plans) planner.Plans {
	if j.search != nil {
		mended.Shortcuts = j.search.found.Shortcuts
	}
	return mended
}

// Mended ends the mending, given the plan that came of it, or why none did. The agents then carry on by themselves.
func (s *Scheduler) Mended(plan api.PlanSummary, err error, now time.Time) {
	search := s.mending.search
	if s.mending = nil; search != nil {
		s.running = nil
	}
	switch {
	case err != nil:
		s.journal.Notices.Post(journal.Planner, "planning failed: "+err.Error(), now)
	case search == nil && plan.Moved > 0:
		s.raise(journal.RepairMovedRouters, "", now)
	case search != nil && search.limited && plan.Changed > 0:
		s.countAgainstLimit(now)
	}
}
