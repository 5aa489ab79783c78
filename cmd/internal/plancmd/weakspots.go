package plancmd

import (
	"slices"

	"github.com/copse-mesh/copse/topology"
)

// weakSpot is a node, or a link, that no plan can route around.
type weakSpot struct {
	Node topology.NodeID `json:"node"`
	// Peer is the far end, if the weak spot is a link.
	Peer topology.NodeID `json:"peer,omitempty"`
	// CutsOff counts the other nodes that would be lost with it.
	CutsOff int `json:"cuts_off"`
}

// findWeakSpots weighs the mesh's single points of failure, worst first. In a
// forest a node is lost with its last path to a gateway; in a tree, when it is
// parted from the largest piece.
func findWeakSpots(mesh *topology.Graph, forest bool) []weakSpot {
	internet := len(mesh.Nodes)
	s := cutSearch{mesh: mesh, next: make([][]int, internet+1), order: make([]int, internet+1), pieces: make([][]int, internet+1)}
	join := func(a, b int) { s.next[a], s.next[b] = append(s.next[a], b), append(s.next[b], a) }
	index := make(map[topology.NodeID]int, len(mesh.Nodes))
	for i, n := range mesh.Nodes {
		if index[n.ID] = i; forest && n.Gateway {
			join(i, internet)
		}
	}
	for _, l := range mesh.Links {
		join(index[l.Source], index[l.Target])
	}
	if forest {
		s.weighPart(internet, true)
	} else {
		for v := range mesh.Nodes {
			if s.order[v] == 0 {
				s.weighPart(v, false)
			}
		}
	}
	slices.SortStableFunc(s.spots, func(a, b weakSpot) int { return b.CutsOff - a.CutsOff })
	return s.spots
}

// cutSearch is Hopcroft and Tarjan's depth-first search, keeping the size of each piece.
type cutSearch struct {
	mesh    *topology.Graph
	next    [][]int
	order   []int // from 1; zero is unvisited
	visited []int
	pieces  [][]int  // the sizes of the subtrees that hang on each node alone
	links   [][3]int // parent, child and size of the subtrees that hang on one link
	spots   []weakSpot
}

func (s *cutSearch) weighPart(start int, anchored bool) {
	s.visited, s.links = s.visited[:0], s.links[:0]
	_, size := s.visit(start, -1)
	for _, v := range s.visited {
		if len(s.pieces[v]) == 0 || anchored && v == start {
			continue
		}
		lost := 0
		for _, piece := range s.pieces[v] {
			lost += piece
		}
		if !anchored {
			lost = min(lost, size-1-slices.Max(s.pieces[v]))
		}
		if lost > 0 {
			s.spots = append(s.spots, weakSpot{Node: s.mesh.Nodes[v].ID, CutsOff: lost})
		}
	}
	for _, l := range s.links {
		parent, child, lost := l[0], l[1], l[2]
		if !anchored {
			lost = min(lost, size-lost)
		} else if parent == start { // an uplink, not a link of the mesh
			continue
		}
		s.spots = append(s.spots, weakSpot{s.mesh.Nodes[parent].ID, s.mesh.Nodes[child].ID, lost})
	}
}

// visit returns the earliest node that v's subtree has a link to, and the subtree's size.
func (s *cutSearch) visit(v, parent int) (earliest, size int) {
	s.visited = append(s.visited, v)
	s.order[v] = len(s.visited)
	earliest, size = s.order[v], 1
	for _, u := range s.next[v] {
		if u == parent {
			parent = -1 // a second link to it is another way up
			continue
		}
		if s.order[u] != 0 {
			earliest = min(earliest, s.order[u])
			continue
		}
		reach, below := s.visit(u, v)
		earliest, size = min(earliest, reach), size+below
		if reach >= s.order[v] {
			s.pieces[v] = append(s.pieces[v], below)
		}
		if reach > s.order[v] {
			s.links = append(s.links, [3]int{v, u, below})
		}
	}
	return earliest, size
}
