package web

import (
	"maps"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/jsonstream"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/draw"
	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/topology"
)

const (
	// lostFor is how long a link stays on show after it was last usable.
	lostFor = 5 * time.Minute
	// A new layout moves every node, so it waits until one link in this many is new.
	newLinkShare = 10
)

// scene is what the page draws, beside the status. Its form is private to the page.
type scene struct {
	// Places follows the status's nodes.
	Places  [][2]float64          `json:"places"`
	Colours map[api.NodeID]string `json:"colours"`
	Lost    []pair                `json:"lost"`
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
	lastSeen map[pair]time.Time
	newLinks int // since the last full layout
}

// Serve answers the page's request for the scene. The caller checks the secret, as for any read.
func (s *Stage) Serve(w http.ResponseWriter, status *api.Status, tiles Tiles) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	shown := s.scene(status, time.Now())
	shown.Tiles = tiles
	out := jsonstream.New(w)
	out.Object(shown, "status", func() { out.Status(status) })
	_ = out.End() // the page shows a scene that is cut short as a failure
}

func (s *Stage) scene(status *api.Status, now time.Time) scene {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastSeen == nil {
		s.lastSeen, s.colours = map[pair]time.Time{}, map[api.NodeID]string{}
	}
	usable := s.observe(status, now)
	s.place(status)
	for _, g := range status.Gateways {
		if s.colours[g.ID] == "" {
			s.colours[g.ID] = draw.Colour(len(s.colours))
		}
	}
	out := scene{Places: [][2]float64{}, Colours: maps.Clone(s.colours), Lost: []pair{}, Ground: s.ground}
	for _, n := range status.Nodes {
		at := s.places[topology.NodeID(n.ID)]
		out.Places = append(out.Places, [2]float64{math.Round(at.X*100) / 100, math.Round(at.Y*100) / 100})
	}
	for link, seen := range s.lastSeen {
		if !usable[link] && now.Sub(seen) < lostFor {
			out.Lost = append(out.Lost, link)
		}
	}
	slices.SortFunc(out.Lost, comparePairs)
	return out
}

func comparePairs(a, b pair) int { return slices.Compare(a[:], b[:]) }

// observe notes the links that are usable now, and drops those of forgotten nodes.
func (s *Stage) observe(status *api.Status, now time.Time) map[pair]bool {
	online := make(map[api.NodeID]bool, len(status.Nodes))
	for _, n := range status.Nodes {
		online[n.ID] = n.Online
	}
	usable := map[pair]bool{}
	for _, n := range status.Nodes {
		for _, l := range n.Links {
			if !l.Usable || !n.Online || !online[l.Neighbour] || l.Neighbour == n.ID {
				continue
			}
			link := pair{min(n.ID, l.Neighbour), max(n.ID, l.Neighbour)}
			if _, known := s.lastSeen[link]; !known {
				s.newLinks++
			}
			usable[link], s.lastSeen[link] = true, now
		}
	}
	maps.DeleteFunc(s.lastSeen, func(link pair, _ time.Time) bool {
		_, a := online[link[0]]
		_, b := online[link[1]]
		return !a || !b
	})
	return usable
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
	afresh := s.newLinks*newLinkShare > len(s.lastSeen) || !maps.Equal(located, s.located)
	s.ground, s.located = ground, located
	if !afresh && !unplaced {
		return
	}
	for _, link := range slices.SortedFunc(maps.Keys(s.lastSeen), comparePairs) {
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
