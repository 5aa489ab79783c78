// Package scheduler decides when a mesh is planned again, and how much that may disturb. It does no I/O, and is told the time.
package scheduler

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
)

// Scheduler belongs to the goroutine that owns its mesh.
type Scheduler struct {
	mesh    *model.Mesh
	journal *journal.Journal
	routers model.Private[*model.Router, routerState]
	links   model.Private[*model.Link, linkState]
	// policy digests the settings that plans depend on.
	policy string

	// repair and search are owed.
	repair reasons
	search owedSearch
	// mending is the job that is fitting a plan to the mesh. running is the search under way, until its findings are in force.
	mending, running *Job

	lastSearched, lastRebalanced time.Time
	// unsettled dates the last change that suggests more to come.
	unsettled time.Time
	// limitClears is when the plans so far will no longer count against the rate limit.
	limitClears time.Time
	// rebalances counts requests, to tell whether one came during a search.
	rebalances int
	// guessing means that some router has just started.
	guessing bool
}

type owedSearch struct {
	// effort leaves out what is only periodic.
	effort           effort
	prompt, periodic bool
	since            time.Time
	reasons          reasons
}

// New takes the mesh as it was stored to be balanced. It owes a search only if the last run did, or had other settings.
func New(m *model.Mesh, j *journal.Journal, now time.Time) *Scheduler {
	s := &Scheduler{
		mesh: m, journal: j, policy: policyDigest(m), lastSearched: now, lastRebalanced: now,
	}
	for _, r := range m.Routers {
		*s.routers.Of(r) = routerState{online: balancedAs(r.Share != nil), inService: r.Serves()}
	}
	for _, l := range m.Links {
		if l.Usable {
			s.linkState(l).good = balancedAs(l.Good())
		}
	}
	switch {
	case m.Plan().Number == 0:
	case m.Meta.Searched == "":
		s.raise(journal.SearchInterrupted, "the controller restarted with a search unfinished", now)
	case m.Meta.Searched != s.policy:
		s.raise(journal.SettingsChanged, "the settings changed", now)
	}
	return s
}

// Advance takes the causes that others have raised, and compares the mesh with the one that was last planned.
func (s *Scheduler) Advance(now time.Time) {
	for _, r := range s.journal.TakeRaised() {
		s.raise(r.Cause, r.Reason, now)
	}
	s.followRouters(now)
	s.followLinks(now)
	s.followYouth(now)
	s.checkShares(now)
	s.mesh.Planning = s.busy()
}

func (s *Scheduler) raise(cause journal.Cause, reason string, now time.Time) {
	switch t, owed := triggers[cause], &s.search; {
	case t.effort == repair:
		s.repair.add(reason)
	case t.pace == unsettles:
		s.unsettled = now
	case t.pace == periodic:
		owed.periodic = true
	default:
		if owed.effort == nothing {
			owed.since = now
		}
		if t.effort == rebalance {
			s.rebalances++
		}
		owed.effort, owed.prompt, s.unsettled = max(owed.effort, t.effort), owed.prompt || t.pace == prompt, now
		owed.reasons.add(reason)
	}
}

func (s *Scheduler) busy() bool {
	repairing := s.repair.any() || s.mending != nil && s.mending.search == nil
	return repairing || s.search.effort != nothing || s.running != nil && !s.running.periodic
}

// Reconfigured follows a reload. A plugin is asked again even if the settings are the same, as its file may have changed.
func (s *Scheduler) Reconfigured(now time.Time) {
	was, settings := s.policy, &s.mesh.Settings
	if s.policy = policyDigest(s.mesh); s.policy != was {
		s.raise(journal.SettingsChanged, "the settings changed", now)
	} else if settings.Backbone.Planner+settings.Forest.Planner != "" || s.journal.Notices.Has(journal.Plugins, now) {
		s.raise(journal.SettingsChanged, "the settings were reloaded", now)
	}
}

// Searched is what to store as Meta.Searched: empty while a rebalancing is owed, so that a restart does not lose it.
func (s *Scheduler) Searched() string {
	if s.search.effort == rebalance || s.running != nil && s.running.Rebalance || s.mesh.AnyGatewayHeld() {
		return ""
	}
	return s.policy
}

func policyDigest(m *model.Mesh) string {
	s := m.Settings
	policy, _ := json.Marshal([]any{m.Mode, s.WeakLink, s.Backbone, s.Forest, s.Nodes}) // all encodable
	if s.BackboneOnly {
		policy = append(policy, 0)
	}
	return fmt.Sprintf("%.8x", sha256.Sum256(policy))
}

// reasons keeps the first few causes of a plan.
type reasons struct {
	first []string
	more  bool
}

func (r *reasons) add(reason string) {
	const most = 3
	switch {
	case reason == "" || slices.Contains(r.first, reason):
	case len(r.first) < most:
		r.first = append(r.first, reason)
	default:
		r.more = true
	}
}

func (r reasons) any() bool { return len(r.first) > 0 }

func (r reasons) String() string {
	if r.more {
		return strings.Join(r.first, "; ") + "; and more"
	}
	return strings.Join(r.first, "; ")
}
