package plancmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/draw"
	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/internal/page"
	"github.com/copse-mesh/copse/topology"
)

// page describes the plan as the status of a mesh that follows it, which the live page knows how to draw.
func (a *answer) page(title string) *page.File {
	picture := a.picture(title)
	f := &page.File{Study: a.study(title), Status: api.Status{Nodes: a.pageNodes()}}
	for _, at := range layout.Place(a.whole) {
		f.Places = append(f.Places, page.PlaceAt(at.X, at.Y))
	}
	f.Colours = map[api.NodeID]string{}
	capacities := map[topology.NodeID]float64{}
	for _, g := range a.plan.Gateways {
		capacities[g.ID] = g.Capacity
	}
	for i, load := range picture.Loads {
		id := api.NodeID(load.Gateway)
		f.Colours[id] = page.Colour(i)
		if capacity, serves := capacities[load.Gateway]; serves {
			f.Status.Gateways = append(f.Status.Gateways, api.Gateway{ID: id, State: api.GatewayUp, Capacity: capacity})
			f.Study.Loads = append(f.Study.Loads, page.Load{Gateway: id, Planned: load.Planned, Shortest: load.Shortest})
		}
	}
	for _, b := range a.plan.Breaches {
		f.Status.Problems = append(f.Status.Problems, api.Problem{Text: b.Message})
	}
	if lost := a.plan.Unreachable; len(lost) > 0 {
		f.Status.Problems = append(f.Status.Problems, api.Problem{
			Text: "no path to a gateway for " + display.Quantity(len(lost), "node"), Nodes: []api.NodeID{api.NodeID(lost[0])},
		})
	}
	return f
}

func (a *answer) study(title string) page.Study {
	s := page.Study{Title: title, Size: a.size(), Unrated: a.whole.Metric != topology.MetricETX, Notes: []string{}}
	if a.isForest() {
		s.Trees = append(s.Trees, "forest")
	}
	if !a.isForest() || a.backbone != nil {
		s.Trees = append(s.Trees, "backbone")
	}
	if a.before != nil {
		s.Notes = append(s.Notes, fmt.Sprintf("%s taken out, %d cut off.", display.Quantity(len(a.removed), "node"), len(a.cutOff())))
	}
	if len(a.plan.Unreachable) == len(a.mesh.Nodes) {
		return s
	}
	s.Comparison = [][]string{{"", "Copse", "Shortest paths"}}
	for _, m := range a.measures() {
		s.Comparison = append(s.Comparison, []string{m.name, display.Figure(m.of(a.plan)), display.Figure(m.of(a.shortest))})
	}
	s.Notes = append(s.Notes, fmt.Sprintf("Objective %s, algorithm %s. %s", a.plan.Objective, a.plan.Algorithm, strings.ReplaceAll(a.quality(), "\n", " ")))
	for _, spot := range findWeakSpots(a.mesh, a.isForest()) {
		s.WeakSpots = append(s.WeakSpots, page.WeakSpot{Node: api.NodeID(spot.Node), Peer: api.NodeID(spot.Peer), CutsOff: spot.CutsOff})
	}
	return s
}

func (a *answer) pageNodes() []api.Node {
	var forest, backbone map[topology.NodeID]draw.Placement
	switch {
	case !a.isForest():
		backbone = a.placements()
	case a.backbone != nil:
		forest, backbone = a.placements(), a.backbone.placements()
	default:
		forest = a.placements()
	}
	links := map[topology.NodeID][]api.Link{}
	for _, l := range a.mesh.Links {
		for _, ends := range [][2]topology.NodeID{{l.Source, l.Target}, {l.Target, l.Source}} {
			links[ends[0]] = append(links[ends[0]], api.Link{
				ID: api.LinkID(l.Identity()), Neighbour: api.NodeID(ends[1]), Interface: string(l.Identity()),
				Cost: l.Cost, Capacity: l.Capacity, BitRate: l.Rate, Usable: true,
			})
		}
	}
	follows := func(to topology.NodeID, over topology.LinkID) api.Choice {
		return api.Choice{Planned: api.NodeID(to), Actual: api.NodeID(to), ActualLink: api.LinkID(over)}
	}
	roles := map[draw.Role]string{draw.Gateway: "gateway", draw.Root: "root", draw.Bridge: "relay", draw.Leaf: "leaf", draw.Unreachable: "detached"}
	var nodes []api.Node
	for _, n := range a.whole.Nodes {
		f, b, present := forest[n.ID], backbone[n.ID], !slices.Contains(a.removed, n.ID)
		nodes = append(nodes, api.Node{
			ID: api.NodeID(n.ID), Name: cmp.Or(n.Label, string(n.ID)), Online: present, Connected: present, NeverBridge: n.NeverBridge,
			Role: roles[b.Role], ForestRole: roles[f.Role], Links: links[n.ID],
			Backbone: follows(b.Parent, b.Link), Forest: follows(f.Parent, f.Link), Gateway: follows(f.Gateway, ""),
		})
	}
	return nodes
}
