package planner

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// A router's weight in a [Load], by its traffic.
const IdleWeight, BurstyWeight, BusyWeight = 0.02, 0.5, 1

// InputFor describes a mesh to the planner. It shares nothing with the mesh that may change.
func InputFor(m *model.Mesh) Input {
	in := Input{
		Graph: Graph(m), Backbone: treeOf(m, model.Backbone),
		Pinned: map[id]id{}, Held: map[id]bool{}, Aside: aside(m), Load: loadOf(m), Bridged: m.Mode == wire.ModeBridge,
	}
	if m.HasForest() {
		in.Forest = treeOf(m, model.Forest)
	}
	for _, r := range m.Routers {
		if m.IsGateway(r) {
			in.Gateways++
		}
		if !r.Online {
			continue
		}
		if r.Root == r.ID {
			in.Roots = append(in.Roots, r.Label)
		}
		if r.Drained() {
			in.Drained = append(in.Drained, r.Label)
		} else if m.IsGateway(r) && r.AwaitsUplink() {
			in.Standby = append(in.Standby, r.Label)
		}
		if r.Gateway.Held(m.Now) {
			in.Held[r.Label] = true
		}
		if r.Choices.PinnedTo != 0 {
			in.Pinned[r.Label] = m.Label(r.Choices.PinnedTo)
		}
	}
	return in
}

// Graph returns the online routers and their usable links, in a fixed order.
func Graph(m *model.Mesh) *topology.Graph {
	g := &topology.Graph{Metric: topology.MetricETX, Nodes: make([]topology.Node, 0, len(m.Routers)), Links: make([]topology.Link, 0, len(m.Links))}
	wires := wires{}
	for _, r := range m.Routers {
		if !r.Online {
			continue
		}
		set := m.Override(r)
		node := topology.Node{
			ID: r.Label, Label: r.Report.Name, Gateway: r.Serves(), UplinkCapacity: m.UplinkCapacity(r),
			Demand: set.Demand, BridgeCost: set.BridgeCost, NeverBridge: m.NeverRelays(r),
		}
		if node.BridgeCost == nil && r.Report.BridgeCost > 0 {
			node.BridgeCost = new(r.Report.BridgeCost)
		}
		g.Nodes = append(g.Nodes, node)
		first := len(g.Links)
		for _, l := range r.Links {
			if other := l.Other(r); l.Usable && r.ID < other.ID && other.Online {
				described := topology.Link{Source: r.Label, Target: other.Label, ID: l.Label, Cost: l.Cost, Capacity: l.Capacity}
				wires.describe(&described, l)
				g.Links = append(g.Links, described)
			}
		}
		slices.SortFunc(g.Links[first:], func(a, b topology.Link) int { return cmp.Or(cmp.Compare(a.Target, b.Target), cmp.Compare(a.ID, b.ID)) })
	}
	return g
}

func treeOf(m *model.Mesh, which model.Tree) *Tree {
	size := len(m.Routers)
	t := &Tree{
		Planned: make(compute.Parents, size), PlannedRoot: make(compute.Parents, size),
		Actual: make(compute.Parents, size), ActualRoot: make(compute.Parents, size), Links: make(compute.ParentLinks, size),
	}
	for _, r := range m.Routers {
		if !r.Online {
			continue
		}
		planned, actual := r.Planned(which), r.Actual(which)
		if planned.Root != 0 {
			t.Planned[r.Label], t.PlannedRoot[r.Label] = m.Label(planned.Parent), m.Label(planned.Root)
		}
		t.Actual[r.Label], t.ActualRoot[r.Label] = m.Label(actual.Parent), m.Label(actual.Root)
		if l := r.LinkCalled(planned.Parent, planned.Link); planned.Link != 0 && l != nil && l.Usable {
			t.Links[r.Label] = l.Label
		} else if l := r.ActualLink(which); l != nil {
			t.Links[r.Label] = l.Label
		}
	}
	return t
}

// aside finds the routers that are not in the planned forest, and whose path to their gateway passes one that has not reported.
// In bridge mode it adds those whose agents keep no forest.
func aside(m *model.Mesh) map[id]bool {
	aside := map[id]bool{}
	var open []*model.Router
	add := func(r *model.Router) {
		if r.Online && r.Planned(model.Forest).Root == 0 && (!r.Gateway.Up || r.Gateway.Outranked) && !aside[r.Label] {
			aside[r.Label], open = true, append(open, r)
		}
	}
	for _, r := range m.Routers {
		if parent := r.Report.Forest.Parent; parent != 0 && m.Router(parent) == nil {
			add(r)
		}
	}
	for i := 0; i < len(open); i++ {
		for _, l := range open[i].Links {
			if child := l.Other(open[i]); child.Report.Forest.Parent == open[i].ID {
				add(child)
			}
		}
	}
	for _, r := range m.Routers {
		if m.Mode == wire.ModeBridge && r.Online && !r.Can(wire.AbleToLeadOut) {
			aside[r.Label] = true
		}
	}
	return aside
}

// HasFigures reports whether any link's capacity is known, as only a radio's is.
func HasFigures(m *model.Mesh) bool {
	return slices.ContainsFunc(m.Links, func(l *model.Link) bool { return l.Capacity > 0 })
}

// loadOf is nil unless the forest is planned for its rates. With no traffic that takes radios which give figures: they
// share the air, so an extra hop to even out the gateways would cost everyone. Such a mesh is planned as if all were busy.
func loadOf(m *model.Mesh) *Load {
	if !m.Meta.Loaded && (!m.HasForest() || m.Settings.Forest.Objective != ByTraffic || !HasFigures(m)) {
		return nil
	}
	load := &Load{Weight: map[id]float64{}, Uplinks: map[id]float64{}}
	for _, r := range m.Routers {
		weight := cmp.Or(r.Profile.Weight, IdleWeight)
		if !m.Meta.Loaded {
			weight = BusyWeight
		} else if !r.Can(wire.AbleToMeasure) {
			weight = BurstyWeight
		}
		load.Weight[r.Label], load.Uplinks[r.Label] = weight, r.Profile.Uplink
	}
	return load
}

// ReachOf says which routers take part in shortcuts. With them turned off, none does.
func ReachOf(m *model.Mesh) map[id]Reach {
	reach := map[id]Reach{}
	if m.Mode != wire.ModeRoute || m.Settings.BackboneOnly {
		return reach
	}
	contested := contested(m)
	for _, r := range m.Routers {
		if !r.Online || r.Report.Observing || !r.Can(wire.AbleToShortcut) {
			continue
		}
		part := Reach{Present: r.ShareOrNone().Shortcuts}
		if !contested[r] {
			part.Prefixes = r.Report.Prefixes
		}
		reach[r.Label] = part
	}
	return reach
}

// contested finds the routers with a prefix that holds another's. A shortcut to one would take the other's packets.
func contested(m *model.Mesh) map[*model.Router]bool {
	type claim struct {
		netip.Prefix
		owner *model.Router
	}
	var claims, open []claim
	for _, r := range m.Routers {
		for _, p := range r.Report.Prefixes {
			if r.Online {
				claims = append(claims, claim{p, r})
			}
		}
	}
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits()) })
	contested := map[*model.Router]bool{}
	for _, c := range claims {
		open = slices.DeleteFunc(open, func(wider claim) bool { return !wider.Contains(c.Addr()) })
		for _, wider := range open {
			if wider.owner != c.owner {
				contested[wider.owner], contested[c.owner] = true, contested[c.owner] || wider.Prefix == c.Prefix
			}
		}
		open = append(open, c)
	}
	return contested
}
