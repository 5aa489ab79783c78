package mesh

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Job is work for the planner, which does it while the mesh goes on changing.
type Job struct {
	Input planner.Input
	// Rebalance lets a search move nodes between gateways.
	Rebalance bool

	reason     string
	tidying    bool
	rationed   bool
	rebalances int
}

// Repair returns a job for [planner.Planner.Mend] if the plan no longer fits. [Mesh.Adopt] takes the result.
func (m *Mesh) Repair(now time.Time) *Job {
	s := &m.schedule
	if !s.repair.any() {
		return nil
	}
	job := m.newJob(now, "repair: "+s.repair.String())
	s.wish(improve, now, s.repair.first[0])
	s.repair = reasons{}
	return job
}

// Search returns a job for [planner.Planner.Search] if one is due. [Mesh.Searched] takes the result.
func (m *Mesh) Search(now time.Time) *Job {
	s := &m.schedule
	due := m.searchDue(now)
	if due == noSearch {
		return nil
	}
	job := m.newJob(now, "search: "+s.searchFor.String())
	if m.plan().Number == 0 {
		job.reason = "first plan"
	}
	job.Rebalance, job.tidying, job.rationed = due == rebalance, s.search == noSearch, !s.pressing
	// The first plans are made before all links are known, and must be easy to better.
	young := slices.ContainsFunc(m.all(), func(n *node) bool { return now.Sub(n.firstHeard) < linkYouth })
	job.Input.Wary = job.rationed && !young && m.hasFigures()
	s.running, s.search, s.searchFor, s.untidy, s.pressing = job, noSearch, reasons{}, false, false
	m.eachLink(func(l *link) {
		if l.plannedCost = l.cost; job.Rebalance {
			l.presence.account()
			l.overload.account()
		}
	})
	if job.Rebalance {
		for _, n := range m.all() {
			n.presence.account()
		}
	}
	return job
}

// Searched ends the search, and returns a job for [planner.Planner.Mend] that
// fits its findings to the mesh as it is by now. [Mesh.Adopt] takes the result.
func (m *Mesh) Searched(found planner.Plans, now time.Time) *Job {
	s := &m.schedule
	search := s.running
	if search.rebalances != s.rebalances && search.Rebalance && now.Sub(s.lastBalanced) < maxWait {
		// It balanced a mesh that is no more. The next search would move the same nodes again.
		found.Forest = nil
	} else if search.Rebalance {
		s.lastBalanced = now
	}
	m.followPlugins(found.PluginFaults, now)
	job := m.newJob(now, search.reason)
	job.Input = job.Input.With(found)
	if job.rationed = search.rationed; search.Input.Wary && !search.tidying && found.Forest == nil && found.Backbone == nil {
		s.untidy = true // better shortcuts alone are not worth a plan's airtime yet
	} else {
		job.Input.Reach = m.reach()
	}
	s.lastSearched, s.ending = now, job
	return job
}

func (m *Mesh) newJob(now time.Time, reason string) *Job {
	in := planner.Input{
		Graph: m.graph(), Backbone: m.tree(backboneOf),
		Pinned: map[topology.NodeID]topology.NodeID{}, Held: map[topology.NodeID]bool{}, Aside: m.aside(), Load: m.load(),
	}
	if m.mode == wire.ModeRoute {
		in.Forest = m.tree(forestOf)
	}
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		if n.root == n.ID {
			in.Roots = append(in.Roots, n.label)
		}
		if n.drained() {
			in.Drained = append(in.Drained, n.label)
		} else if n.Report.Uplink != nil && !n.gateway.up {
			in.Standby = append(in.Standby, n.label)
		}
		if n.gateway.held(now) {
			in.Held[n.label] = true
		}
		if n.Choices.PinnedTo != 0 {
			in.Pinned[n.label] = m.label(n.Choices.PinnedTo)
		}
	}
	return &Job{Input: in, reason: reason, rebalances: m.schedule.rebalances}
}

// Topology returns the online nodes and their usable links, in a fixed order. Demands and capacities are in Mbit/s.
func (m *Mesh) Topology() *topology.Graph {
	g := m.graph()
	for i, n := range g.Nodes {
		g.Nodes[i].Demand = new(m.expectedUse(n.Demand))
	}
	for i, l := range g.Links {
		if l.Type == topology.TypeMeasuredRadio {
			g.Links[i].Type = "wifi" // the name that maps know
		}
	}
	return g
}

// graph is the topology as [planner.Input] takes it.
func (m *Mesh) graph() *topology.Graph {
	g := &topology.Graph{Metric: topology.MetricETX, Nodes: make([]topology.Node, 0, len(m.nodes))}
	sharesAir := m.byThroughput()
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		set := m.override(n)
		node := topology.Node{
			ID: n.label, Label: n.Report.Name, Gateway: m.serves(n), UplinkCapacity: m.capacity(n),
			Demand: set.Demand, BridgeCost: set.BridgeCost, NeverBridge: m.neverBridges(n),
		}
		if node.BridgeCost == nil && n.Report.BridgeCost > 0 {
			node.BridgeCost = new(n.Report.BridgeCost)
		}
		g.Nodes = append(g.Nodes, node)
		first := len(g.Links)
		for id, l := range n.links {
			if other := l.other(n); l.usable && n.ID < id && other.Online {
				described := topology.Link{Source: n.label, Target: other.label, Cost: l.cost, Capacity: l.rating.limit()}
				if sharesAir {
					described.Type, described.Channel = l.medium()
				}
				g.Links = append(g.Links, described)
			}
		}
		slices.SortFunc(g.Links[first:], func(a, b topology.Link) int { return cmp.Compare(a.Target, b.Target) })
	}
	return g
}

// leastCapacity, in Mbit/s, keeps one absurd report from making every plan's value infinite.
const leastCapacity = 0.001

func (m *Mesh) capacity(n *node) float64 {
	if n.Report.Uplink == nil {
		return 0
	}
	reported := n.Report.Uplink.Capacity
	if reported > 0 {
		reported = max(reported, leastCapacity)
	}
	return valueOr(m.override(n).UplinkCapacity, reported)
}

// A side picks a node's planned and actual place in one of the trees.
type side func(*node) (wire.Placement, wire.Position)

func backboneOf(n *node) (wire.Placement, wire.Position) {
	return n.share().Backbone, n.Report.Backbone
}

func forestOf(n *node) (wire.Placement, wire.Position) { return n.share().Forest, n.Report.Forest }

var noShare wire.Plan

func (n *node) share() *wire.Plan { return cmp.Or(n.Share, &noShare) }

func (m *Mesh) tree(of side) *planner.Tree {
	size := len(m.nodes)
	t := &planner.Tree{
		Planned: make(compute.Parents, size), PlannedRoot: make(compute.Parents, size),
		Actual: make(compute.Parents, size), ActualRoot: make(compute.Parents, size),
	}
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		planned, actual := of(n)
		if planned.Root != 0 {
			t.Planned[n.label], t.PlannedRoot[n.label] = m.label(planned.Parent), m.label(planned.Root)
		}
		t.Actual[n.label], t.ActualRoot[n.label] = m.label(actual.Parent), m.label(actual.Root)
	}
	return t
}

// aside finds the nodes that are not in the planned forest, and whose way to their gateway leads through a stranger.
func (m *Mesh) aside() map[topology.NodeID]bool {
	aside := map[topology.NodeID]bool{}
	var open []*node
	add := func(n *node) {
		if n.Online && n.share().Forest.Root == 0 && !n.gateway.up && !aside[n.label] {
			aside[n.label], open = true, append(open, n)
		}
	}
	for _, n := range m.all() {
		if parent := n.Report.Forest.Parent; parent != 0 && m.nodes[parent] == nil {
			add(n)
		}
	}
	for i := 0; i < len(open); i++ {
		for _, l := range open[i].links {
			if child := l.other(open[i]); child.Report.Forest.Parent == open[i].ID {
				add(child)
			}
		}
	}
	return aside
}
