package mesh

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// costMemory is the time over which the cost of a mature link is averaged.
const costMemory = 30 * time.Second

// link joins two nodes that have both reported it. It outlives its loss, so
// that a link that comes back is not taken for a new one.
type link struct {
	a, b   *node
	usable bool
	// reported is the dearer of the two ends' costs. Plans use cost, its average.
	reported, cost float64
	// plannedCost is what the last search was given.
	plannedCost  float64
	faulty, weak bool
	since        time.Time
	// presence follows good.
	presence presence

	rating rating
	// load is the Mbit/s that the planned forest puts on the link.
	load float64
	// overload follows whether that is clearly more than its rating.
	overload presence
}

func (l *link) other(n *node) *node {
	if l.a == n {
		return l.b
	}
	return l.a
}

func (l *link) good() bool { return l.usable && !l.weak }

func (l *link) planned() bool { return l.a.hangsFrom(l.b) || l.b.hangsFrom(l.a) }

// needless means weak, and in no tree, whether planned or actual.
func (l *link) needless() bool {
	return l.weak && !l.planned() && !l.a.leansOn(l.b) && !l.b.leansOn(l.a)
}

func (n *node) leansOn(parent *node) bool {
	return n.Report.Backbone.Parent == parent.ID || n.Report.Forest.Parent == parent.ID
}

func (n *node) hangsFrom(parent *node) bool {
	return n.Share != nil && (n.Share.Backbone.Parent == parent.ID || n.Share.Forest.Parent == parent.ID)
}

func (n *node) linkedTo(id wire.NodeID) bool { return n.links[id] != nil && n.links[id].usable }

// view returns the best of the links that the node reports to a neighbour.
func (n *node) view(neighbour wire.NodeID) (best wire.Link, found bool) {
	for _, l := range n.Report.Links {
		if l.Neighbour == neighbour && l.Fault != wire.FaultNoUnicast && (!found || l.Cost < best.Cost) {
			best, found = l, true
		}
	}
	return best, found
}

// updateLinks follows a node's report, and returns whether any link came or went.
func (m *Mesh) updateLinks(n *node, before []wire.Link, now time.Time) (changed bool) {
	for _, l := range slices.Concat(n.Report.Links, before) {
		if other := m.nodes[l.Neighbour]; other != nil && other != n {
			changed = m.updateLink(n, other, now) || changed
		}
	}
	if len(n.links) > 2*wire.MaxLinks {
		for id, l := range n.links {
			if !l.usable {
				delete(n.links, id)
				delete(l.other(n).links, n.ID)
			}
		}
	}
	return changed
}

func (m *Mesh) updateLink(n, other *node, now time.Time) (changed bool) {
	mine, heard := n.view(other.ID)
	theirs, heardBack := other.view(n.ID)
	// An observer forwards nothing for the agents that build trees.
	usable := heard && heardBack && n.admitted() && other.admitted() && n.Report.Observing == other.Report.Observing
	l := n.links[other.ID]
	isNew := l == nil
	if isNew {
		if !usable {
			return false
		}
		l = &link{a: n, b: other, overload: settledPresence(false)}
		n.links[other.ID], other.links[n.ID] = l, l
	}
	changed, l.usable = l.usable != usable, usable
	if usable {
		faulty := mine.Fault != "" || theirs.Fault != ""
		l.reported = max(mine.Cost, theirs.Cost)
		if changed || faulty != l.faulty {
			l.cost, l.faulty, l.since = l.reported, faulty, now // a fault is not noise
		}
		l.rating.hear(lowerKnown(mine.Capacity, theirs.Capacity), now)
		if isNew {
			l.weak, l.plannedCost = m.weakCost(l.cost), l.cost
		}
	}
	if changed && !isNew {
		m.linkChanged(l, n, now)
	}
	return changed
}

func (m *Mesh) linkChanged(l *link, reporter *node, now time.Time) {
	other := l.other(reporter)
	if !l.usable && (other.Report.Portal || !other.anchored) {
		other.ask(now) // no portal's word covers it
	}
	if l.needless() {
		return // these come and go all day
	}
	m.schedule.untidy = true
	state := "down"
	if l.usable {
		state = "up"
	}
	m.record(now, api.EventLink, []*node{l.a, l.b}, "%s is %s", l.name(), state)
}

func (l *link) name() string {
	a, b := l.a.name(), l.b.name()
	return "the link between " + min(a, b) + " and " + max(a, b)
}

func (m *Mesh) weakCost(cost float64) bool {
	return m.settings.WeakLink > 0 && cost > m.settings.WeakLink
}

// eachLink visits every link once, lost ones included, in no set order.
func (m *Mesh) eachLink(visit func(*link)) {
	for _, n := range m.all() {
		for _, l := range n.links {
			if l.a == n {
				visit(l)
			}
		}
	}
}

func (m *Mesh) smoothCosts(now time.Time) {
	elapsed := now.Sub(m.advanced).Seconds()
	m.eachLink(func(l *link) {
		if !l.usable {
			return
		}
		if l.cost != l.reported {
			// A young link is believed sooner: its first costs were guesses.
			memory := min(costMemory, now.Sub(l.since)/4+time.Millisecond).Seconds()
			l.cost = l.reported + (l.cost-l.reported)*math.Exp(-max(elapsed, 0)/memory)
		}
		if !l.needless() && (l.cost > l.plannedCost*planner.Slack || l.cost < l.plannedCost/planner.Slack) {
			m.schedule.untidy = true
		}
		switch {
		case l.weak:
			l.weak = m.weakCost(l.cost * planner.Slack)
		case m.weakCost(l.cost / planner.Slack):
			l.weak = true
			if l.planned() {
				m.schedule.wish(rebalance, now, m.record(now, api.EventLink, []*node{l.a, l.b}, "%s has become weak", l.name()))
			}
		}
	})
}
