package mesh

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// checkPlan schedules whatever the plan in force needs.
func (m *Mesh) checkPlan(now time.Time) {
	m.followChanges(now)
	for _, n := range m.all() {
		if m.inSync(n) {
			n.onTrack = now
		}
		switch {
		case n.Online && n.Share == nil:
			if !m.Busy() && m.schedule.running == nil && !m.notices.active(NoticePlanner, now) {
				m.schedule.want(improve, now, n.name()+" has no plan")
			}
		case n.Share != nil && !m.notices.fresh(NoticePlanner, now):
			m.schedule.repair.add(m.flaw(n))
		}
	}
}

// flaw says why a node's share no longer fits the mesh, or is "" if it does.
func (m *Mesh) flaw(n *node) string {
	share := n.Share
	if !n.Online {
		return n.name() + " went offline"
	}
	for _, parent := range [...]wire.NodeID{share.Backbone.Parent, share.Forest.Parent} {
		if l := n.links[parent]; parent != 0 && (l == nil || !l.other(n).Online) {
			return m.nameOf(parent) + " went offline"
		} else if parent != 0 && !l.usable {
			return l.name() + " is down"
		}
	}
	gateway := m.nodes[share.Forest.Root]
	switch {
	case share.Forest.Root != 0 && (gateway == nil || !m.serves(gateway)):
		return "gateway " + m.nameOf(share.Forest.Root) + " is out of service"
	case m.serves(n) && gateway != n:
		return "gateway " + n.name() + " is up"
	case n.root != 0 && n.root != share.Backbone.Root:
		return "the backbone's root is " + m.nameOf(n.root)
	case share.Drained != n.drained() || share.NeverBridge != m.neverBridges(n):
		return "the settings of " + n.name() + " changed"
	}
	return ""
}

// Adopt puts mended plans into force. There is a new plan only if some node's share changes.
func (m *Mesh) Adopt(job *Job, plans planner.Plans, now time.Time) api.PlanSummary {
	endsSearch := m.endJob(job)
	summary := api.PlanSummary{Number: m.issued + 1, Time: now.UTC(), Reason: job.reason, Bridges: len(plans.Backbone.Bridges)}
	shares := newShares(plans)
	for _, n := range m.all() {
		old := n.Share
		share, planned := shares.of(n)
		// A repair leaves newcomers to the next search, which waits until their neighbours have reported.
		if !planned || old == nil && !endsSearch {
			if old != nil {
				m.replaceShare(n, nil)
				summary.Changed++
			}
			continue
		}
		share.NeverBridge, share.Drained, share.Shortcuts = m.neverBridges(n), n.drained(), m.shortcutsOf(n, plans)
		if old != nil && !m.meta.RevokedChanged && equivalent(old, &share) {
			continue
		}
		was := n.share().Forest.Root
		if was == 0 {
			was = n.Report.Forest.Root
		}
		if was != 0 && share.Forest.Root != 0 && was != share.Forest.Root {
			summary.Moved++
		}
		share.ID = wire.PlanID{Series: m.meta.Series, Number: summary.Number}
		m.replaceShare(n, &share)
		n.onTrack = now
		summary.Changed++
	}
	m.meta.RevokedChanged = false
	if endsSearch {
		// A repair's breaches are for the search that follows it to mend.
		m.meta.Breaches = append(m.breaches("backbone", plans.Backbone, nil), m.breaches("forest", plans.Forest, job.Input.Standby)...)
	}
	if summary.Changed == 0 {
		return summary
	}
	if m.loadLinks(); job.rationed {
		m.schedule.payForPlan(now)
	}
	if summary.Moved > 0 && !endsSearch {
		m.schedule.wish(rebalance, now, "")
	}
	m.issued = summary.Number
	m.plans = lastOf(append(m.plans, summary), store.MaxPlans)
	m.unsaved.plans++
	m.record(now, api.EventPlan, m.movedBy(summary.Number), "plan %d: %s (%d changed, %d moved to another gateway)",
		summary.Number, summary.Reason, summary.Changed, summary.Moved)
	return summary
}

// Failed ends a job for which the planner had no answer. The agents carry on by themselves.
func (m *Mesh) Failed(job *Job, err error, now time.Time) {
	m.endJob(job)
	m.Notice(now, NoticePlanner, "planning failed: "+err.Error())
}

func (m *Mesh) endJob(job *Job) (endsSearch bool) {
	s := &m.schedule
	if endsSearch = job == s.ending; endsSearch {
		s.running, s.ending = nil, nil
	}
	return endsSearch
}

// shares cuts plans into the nodes' shares.
type shares struct {
	planner.Plans
	roots   map[topology.NodeID]topology.NodeID
	parents map[topology.NodeID]bool
}

func newShares(plans planner.Plans) shares {
	s := shares{plans, map[topology.NodeID]topology.NodeID{}, map[topology.NodeID]bool{}}
	for _, parent := range plans.Backbone.Parents {
		s.parents[parent] = true
	}
	return s
}

func (s shares) root(v topology.NodeID) topology.NodeID {
	parent := s.Backbone.Parents[v]
	if parent == "" {
		return v
	}
	if s.roots[v] == "" {
		s.roots[v] = s.root(parent)
	}
	return s.roots[v]
}

func (s shares) of(n *node) (share wire.Plan, planned bool) {
	parent, planned := s.Backbone.Parents[n.label]
	switch {
	case !planned:
		return share, false
	case parent == "":
		share.Role = wire.RoleRoot
	case s.parents[n.label]:
		share.Role = wire.RoleRelay
	default:
		share.Role = wire.RoleLeaf
	}
	share.Backbone = placement(s.Backbone, n.label, s.root(n.label))
	if s.Forest != nil {
		share.Forest = placement(s.Forest, n.label, s.Forest.GatewayOf[n.label])
	}
	return share, true
}

func placement(plan *compute.Plan, v, root topology.NodeID) wire.Placement {
	p := wire.Placement{Root: unlabel(root), Parent: unlabel(plan.Parents[v])}
	for _, backup := range plan.Backups[v] {
		p.Backups = append(p.Backups, unlabel(backup))
	}
	return p
}

// equivalent overlooks a reordering of backups, which would cost a message for every drift in cost.
func equivalent(old, fresh *wire.Plan) bool {
	same := func(a, b wire.Placement) bool {
		stillGood := len(b.Backups) == 0 || len(a.Backups) > 0 && slices.Contains(b.Backups, a.Backups[0])
		return a.Root == b.Root && a.Parent == b.Parent && stillGood
	}
	return old.Role == fresh.Role && old.Drained == fresh.Drained && old.NeverBridge == fresh.NeverBridge &&
		same(old.Backbone, fresh.Backbone) && same(old.Forest, fresh.Forest) && sameShortcuts(old.Shortcuts, fresh.Shortcuts)
}

var quotedLabel = regexp.MustCompile(`"?\b[0-9a-f]{16}\b"?`)

// withNames puts routers' names in place of their ids in the planner's text.
func (m *Mesh) withNames(text string) string {
	return quotedLabel.ReplaceAllStringFunc(text, func(quoted string) string {
		return m.nameOf(unlabel(topology.NodeID(strings.Trim(quoted, `"`))))
	})
}

// breaches retells a plan's breaches with the nodes' names.
func (m *Mesh) breaches(tree string, plan *compute.Plan, standby []topology.NodeID) (problems []api.Problem) {
	if plan == nil {
		return nil
	}
	for _, b := range plan.Breaches {
		if b.Constraint == "drained" && len(b.Nodes) == 1 && slices.Contains(standby, b.Nodes[0]) {
			continue // nobody drained it
		}
		if b.Constraint == "weak_link" {
			continue // costs moved during the search; a later one mends that, with no operator
		}
		p := api.Problem{Text: "in the " + tree + ", " + m.withNames(b.Message)}
		for _, id := range b.Nodes[:min(len(b.Nodes), maxNamed)] {
			p.Nodes = append(p.Nodes, api.NodeID(id))
		}
		problems = append(problems, p)
	}
	return problems[:min(len(problems), maxProblems)]
}
