package mesh

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// quietTime is how long the mesh must be still before a search, and firstQuietTime before the first.
	quietTime      = 400 * time.Millisecond
	firstQuietTime = time.Second
	// radioQuietTime serves for rationed searches where radios give figures, as they find their links one by one.
	radioQuietTime = 3 * time.Second
	// restlessTime is the longest that a search waits for a mesh that is never still.
	restlessTime = 3 * time.Second
	// strangerPatience is how long a search waits for a node that others hear to report.
	strangerPatience = 15 * time.Second
	// uplinkPatience is how long it waits for a new gateway's first check to pass.
	uplinkPatience = 3 * time.Second
	// maxWait bounds all of these together.
	maxWait = time.Minute
	// tidyInterval is the least time between searches that only costs and spare links call for.
	tidyInterval = time.Minute
	// linkYouth is for how long a weak link that turns good counts as new. Later it must last, as any change of cost.
	linkYouth  = 20 * time.Second
	maxReasons = 3
	// Plans take airtime, and move routes. Links and traffic never rest, so the plans that
	// searches make for their sake are rationed: one in each planPrice, and a few in hand.
	planPrice   = 30 * time.Second
	plansInHand = 4
)

// effort is how much a search may disturb.
type effort int

const (
	noSearch effort = iota
	// improve leaves each node with its gateway.
	improve
	// rebalance may move nodes between gateways.
	rebalance
)

// schedule is the planning that the mesh is owed.
type schedule struct {
	// repair holds the reasons for an immediate repair.
	repair reasons

	search    effort
	searchFor reasons
	owedSince time.Time
	// running is the search under way, and ending the job that puts its findings into force.
	running, ending            *Job
	lastSearched, lastBalanced time.Time
	// stirred is the last change that suggests more to come.
	stirred time.Time
	// untidy means that costs or spare links have changed since the last search.
	untidy bool
	// pressing means that the search that is owed has a cause which is not rationed.
	pressing bool
	// paidAt is when the rationed plans so far will have been paid for.
	paidAt time.Time
	// rebalances counts requests, to tell whether one came during a search.
	rebalances int
}

// want asks for a search without delay.
func (s *schedule) want(e effort, now time.Time, reason string) {
	s.wish(e, now, reason)
	s.pressing = true
}

// wish asks for a search within the ration.
func (s *schedule) wish(e effort, now time.Time, reason string) {
	if s.search == noSearch {
		s.owedSince = now
	}
	if e == rebalance {
		s.rebalances++
	}
	s.search, s.stirred = max(s.search, e), now
	s.searchFor.add(reason)
}

func (s *schedule) payForPlan(now time.Time) {
	if s.paidAt.Before(now) {
		s.paidAt = now
	}
	s.paidAt = s.paidAt.Add(planPrice)
}

// reasons keeps the first few causes of a plan, and counts the rest.
type reasons struct {
	first []string
	more  int
}

func (r *reasons) add(reason string) {
	switch {
	case reason == "" || slices.Contains(r.first, reason):
	case len(r.first) < maxReasons:
		r.first = append(r.first, reason)
	default:
		r.more++
	}
}

func (r reasons) any() bool { return len(r.first) > 0 }

func (r reasons) String() string {
	if r.more > 0 {
		return strings.Join(r.first, "; ") + "; and more"
	}
	return strings.Join(r.first, "; ")
}

// presence compares whether something is there with whether it was at the last rebalancing.
type presence struct {
	is, was bool
	// everWas means that some rebalancing has taken it into account.
	everWas bool
	since   time.Time
}

func settledPresence(is bool) presence { return presence{is: is, was: is, everWas: is} }

func (p *presence) follow(is bool, now time.Time) (changed bool) {
	if changed = is != p.is; changed {
		p.is, p.since = is, now
	}
	return changed
}

// overdue reports a change that calls for rebalancing: something new, or one that has lasted.
func (p *presence) overdue(now time.Time, holdDown time.Duration) bool {
	return p.is != p.was && (!p.everWas || now.Sub(p.since) >= holdDown)
}

func (p *presence) account() { p.was, p.everWas = p.is, p.everWas || p.is }

// resumeSchedule owes a search only if the last run did, or had other settings.
func (m *Mesh) resumeSchedule(now time.Time) {
	m.schedule = schedule{lastSearched: now, lastBalanced: now}
	switch {
	case m.plan().Number == 0:
	case m.meta.Searched == "":
		m.schedule.want(rebalance, now, "the controller restarted with a search unfinished")
	case m.meta.Searched != m.policyDigest():
		m.schedule.want(rebalance, now, "the settings changed")
	}
}

func (m *Mesh) policyDigest() string {
	s := m.settings
	policy, _ := json.Marshal([]any{m.mode, s.WeakLink, s.Backbone, s.Forest, s.Nodes}) // all encodable
	if s.BackboneOnly {
		policy = append(policy, 0)
	}
	return fmt.Sprintf("%.8x", sha256.Sum256(policy))
}

// followChanges asks for rebalancing once the mesh differs from the one last balanced.
func (m *Mesh) followChanges(now time.Time) {
	s, holdDown := &m.schedule, m.settings.HoldDown
	for _, n := range m.all() {
		n.presence.follow(n.Online, now)
		if s.search < rebalance && n.presence.overdue(now, holdDown) {
			s.want(rebalance, now, lasting(n.name(), n.presence))
		}
	}
	m.eachLink(func(l *link) {
		l.presence.everWas = l.presence.everWas || l.weak && now.Sub(l.since) >= linkYouth
		if l.presence.follow(l.good(), now) && !l.presence.everWas {
			s.stirred = now
		}
		if s.search < rebalance && l.a.Online && l.b.Online && l.presence.overdue(now, holdDown) {
			s.wish(rebalance, now, lasting(l.name(), l.presence))
		}
	})
}

func lasting(what string, p presence) string {
	switch {
	case !p.everWas:
		return what + " is new"
	case p.is:
		return what + " is back for good"
	}
	return what + " is gone for good"
}

// searchDue returns the search to start now, if any.
func (m *Mesh) searchDue(now time.Time) effort {
	s := &m.schedule
	if s.running != nil || !slices.ContainsFunc(m.all(), func(n *node) bool { return n.Online && n.connected }) {
		return noSearch
	}
	if !s.pressing && s.paidAt.Sub(now) > (plansInHand-1)*planPrice {
		return noSearch
	}
	if s.search == noSearch {
		if s.untidy && now.Sub(s.lastSearched) >= tidyInterval {
			s.searchFor.add("links changed")
			return improve
		}
		return noSearch
	}
	quiet, restless := quietTime, restlessTime
	if m.plan().Number == 0 {
		quiet, restless = firstQuietTime, strangerPatience
	} else if !s.pressing && m.hasFigures() {
		quiet, restless = radioQuietTime, 2*radioQuietTime
	}
	waited := now.Sub(s.owedSince)
	if waited < maxWait && (now.Sub(s.stirred) < quiet && waited < restless || m.halfReported(now)) {
		return noSearch
	}
	return s.search
}

// halfReported means that reports are expected soon which would change the plan.
func (m *Mesh) halfReported(now time.Time) bool {
	for _, s := range m.strangers {
		if s.seen.Equal(m.advanced) && now.Sub(s.since) < strangerPatience {
			return true
		}
	}
	return slices.ContainsFunc(m.all(), func(n *node) bool {
		awaitedSinceRestart := n.firstHeard.IsZero() && now.Sub(m.started) < strangerPatience
		checkingUplink := n.Report.Uplink != nil && !n.gateway.everUp && now.Sub(n.firstHeard) < uplinkPatience
		return n.Online && (awaitedSinceRestart || checkingUplink && n.Share == nil)
	})
}

// Busy reports whether planning is owed or under way, so that the mesh should be advanced often.
func (m *Mesh) Busy() bool {
	s := &m.schedule
	return s.repair.any() || s.search != noSearch || s.running != nil && !s.running.tidying
}
