package web

import (
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/copse-mesh/copse/controller/internal/jsonstream"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/internal/page"
	"github.com/copse-mesh/copse/topology"
)

// A new layout moves every node, so it waits until one link in this many is new.
const newLinkShare = 10

// scene is what the page draws, beside the status. Its form is private to the page.
type scene struct {
	page.Setting
	// Ground is nil unless the places are geographic.
	Ground *ground `json:"ground"`
	Tiles  Tiles   `json:"tiles"`
}

// pair is a link's ends, in order.
type pair [2]api.NodeID

// Stage remembers where nodes stand and which colours gateways wear, so that
// the picture holds still while links come and go. The zero value is ready.
type Stage struct {
	mu     sync.Mutex
	places map[topology.NodeID]layout.Point
	// located are the places that follow from routers' positions.
	located  map[topology.NodeID]layout.Point
	ground   *ground
	colours  map[api.NodeID]string
	joined   map[pair]bool
	newLinks int // since the last full layout
}

// Serve answers the page's request for the scene. The caller checks the secret, as for any read.
func (s *Stage) Serve(w http.ResponseWriter, status *api.Status, tiles Tiles) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	shown := s.scene(status)
	shown.Tiles = tiles
	out := jsonstream.New(w)
	out.Object(shown, "status", func() { out.Status(status) })
	_ = out.End() // the page shows a scene that is cut short as a failure
}

func (s *Stage) scene(status *api.Status) scene {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.joined == nil {
		s.joined, s.colours = map[pair]bool{}, map[api.NodeID]string{}
	}
	s.observe(status)
	s.place(status)
	// The first colours are the easiest to tell apart, so they go to the gateways that serve the most.
	for _, g := range slices.SortedStableFunc(slices.Values(status.Gateways), func(g, h api.Gateway) int { return h.PlannedLoad - g.PlannedLoad }) {
		if s.colours[g.ID] == "" {
			s.colours[g.ID] = page.Colour(len(s.colours))
		}
	}
	out := scene{Setting: page.Setting{Places: []page.Place{}, Colours: maps.Clone(s.colours)}, Ground: s.ground}
	for _, n := range status.Nodes {
		at := s.places[topology.NodeID(n.ID)]
		out.Places = append(out.Places, page.PlaceAt(at.X, at.Y))
	}
	return out
}

func comparePairs(a, b pair) int { return slices.Compare(a[:], b[:]) }

// observe notes which nodes are joined, or were before the page first looked, and drops those that are forgotten.
func (s *Stage) observe(status *api.Status) {
	known := make(map[api.NodeID]bool, len(status.Nodes))
	for _, n := range status.Nodes {
		known[n.ID] = true
	}
	join := func(a, b api.NodeID) {
		if link := (pair{min(a, b), max(a, b)}); a != b && known[a] && known[b] && !s.joined[link] {
			s.joined[link] = true
			s.newLinks++
		}
	}
	for _, n := range status.Nodes {
		for _, l := range n.Links {
			if l.Usable {
				join(n.ID, l.Neighbour)
			}
		}
		join(n.ID, n.Backbone.Last)
		join(n.ID, n.Forest.Last)
	}
	for _, l := range status.BrokenLinks {
		join(l.From.ID, l.To.ID)
	}
	maps.DeleteFunc(s.joined, func(link pair, _ bool) bool { return !known[link[0]] || !known[link[1]] })
}

// place lays out every link ever seen, so that a node that is cut off keeps its place.
func (s *Stage) place(status *api.Status) {
	var g topology.Graph
	unplaced := false
	for _, n := range status.Nodes {
		g.Nodes = append(g.Nodes, topology.Node{ID: topology.NodeID(n.ID)})
		_, placed := s.places[topology.NodeID(n.ID)]
		unplaced = unplaced || !placed
	}
	ground, located := locate(status.Nodes)
	afresh := s.newLinks*newLinkShare > len(s.joined) || !maps.Equal(located, s.located)
	s.ground, s.located = ground, located
	if !afresh && !unplaced {
		return
	}
	for _, link := range slices.SortedFunc(maps.Keys(s.joined), comparePairs) {
		g.Links = append(g.Links, topology.Link{Source: topology.NodeID(link[0]), Target: topology.NodeID(link[1])})
	}
	if afresh {
		s.places, s.newLinks = located, 0
	}
	points := layout.Extend(&g, s.places)
	s.places = make(map[topology.NodeID]layout.Point, len(points))
	for i, at := range points {
		s.places[g.Nodes[i].ID] = at
	}
	anchor(s.places, located)
}
