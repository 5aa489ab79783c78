package planner

import (
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

type arc struct {
	to   id
	cost float64
}

type adjacency map[id][]arc

func newAdjacency(g *topology.Graph) adjacency {
	place := make(map[id]int, len(g.Nodes))
	for i, n := range g.Nodes {
		place[n.ID] = i
	}
	ends, degree := make([][2]int, len(g.Links)), make([]int, len(g.Nodes))
	for i := range g.Links {
		ends[i] = [2]int{place[g.Links[i].Source], place[g.Links[i].Target]}
		degree[ends[i][0]]++
		degree[ends[i][1]]++
	}
	arcs, room := make([][]arc, len(g.Nodes)), make([]arc, 2*len(g.Links))
	for i, count := range degree {
		arcs[i], room = room[:0:count], room[count:]
	}
	for i := range g.Links {
		l, a, b := &g.Links[i], ends[i][0], ends[i][1]
		arcs[a], arcs[b] = append(arcs[a], arc{l.Target, l.Cost}), append(arcs[b], arc{l.Source, l.Cost})
	}
	links := make(adjacency, len(g.Nodes))
	for i, n := range g.Nodes {
		links[n.ID] = arcs[i]
	}
	return links
}

func (a adjacency) has(from, to id) bool {
	return slices.ContainsFunc(a[from], func(x arc) bool { return x.to == to })
}

// homes gives the gateway that each node is to keep: the one that it has, if it
// can still reach it through nodes that keep it too. Other nodes are left out.
func (p Planner) homes(in Input, g *topology.Graph, links adjacency) map[id]id {
	t := in.Forest
	home := make(map[id]id, len(g.Nodes))
	var open []id
	for _, n := range g.Nodes {
		if n.Gateway {
			home[n.ID], open = n.ID, append(open, n.ID)
		}
	}
	// The planned claims spread first, then those of nodes that the plan has lost or never had.
	spread := func(claims func(v, from id) bool) {
		for i := 0; i < len(open); i++ {
			from := open[i]
			for _, a := range links[from] {
				inUse := t.Planned[a.to] == from || t.Planned[from] == a.to || t.Actual[a.to] == from
				fit := inUse || p.Settings.WeakLink == 0 || a.cost <= p.Settings.WeakLink*Slack
				if home[a.to] == "" && fit && !in.Aside[a.to] && claims(a.to, from) {
					home[a.to], open = home[from], append(open, a.to)
				}
			}
		}
	}
	// A node whose planned path is whole stays on it, even if a relay on it has become a gateway.
	spread(func(v, from id) bool { return t.Planned[v] == from })
	spread(func(v, from id) bool { return t.PlannedRoot[v] == home[from] })
	spread(func(v, from id) bool { return t.ActualRoot[v] == home[from] })
	return home
}

// backboneStart picks each node's planned parent or, where the plan is broken or silent, its actual one.
func backboneStart(in Input, links adjacency) compute.Parents {
	start := make(compute.Parents, len(in.Graph.Nodes))
	for _, n := range in.Graph.Nodes {
		parent, planned := in.Backbone.Planned[n.ID]
		if actual := in.Backbone.Actual[n.ID]; (!planned || parent != "" && !links.has(n.ID, parent)) && links.has(n.ID, actual) {
			parent = actual
		}
		start[n.ID] = parent
	}
	return start
}

// forestStart picks each node's planned parent, or else its actual one, whichever leads home.
func forestStart(t *Tree, g *topology.Graph, links adjacency, home map[id]id) compute.Parents {
	start := make(compute.Parents, len(g.Nodes))
	for _, n := range g.Nodes {
		v := n.ID
		leadsHome := func(parent id) bool { return links.has(v, parent) && (home[v] == "" || home[v] == home[parent]) }
		planned, actual := t.Planned[v], t.Actual[v]
		followsAgent := home[v] != "" && home[v] != t.PlannedRoot[v]
		switch {
		case n.Gateway:
			start[v] = ""
		case leadsHome(actual) && (followsAgent || !leadsHome(planned)):
			start[v] = actual
		case leadsHome(planned):
			start[v] = planned
		}
	}
	return start
}

// confine drops the links between nodes that have different homes.
func confine(g *topology.Graph, home map[id]id) *topology.Graph {
	return keepLinks(g, func(a, b id) bool { return home[a] == home[b] || home[a] == "" || home[b] == "" })
}

func keepLinks(g *topology.Graph, keep func(a, b id) bool) *topology.Graph {
	kept := *g
	kept.Links = slices.DeleteFunc(slices.Clone(g.Links), func(l topology.Link) bool { return !keep(l.Source, l.Target) })
	return &kept
}
