package advice

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/topology"
)

// Basis is why two routers could have a link, the surest first.
type Basis int

const (
	// Faint routers hear each other already.
	Faint Basis = iota
	// Near routers are no further apart than nine in ten of the mesh's radio links reach.
	Near
	// Neighbour routers, of which one at least has no known place, both reach a third by radio.
	Neighbour
)

// mostTried bounds the partners of one router, on each basis.
const mostTried = 64

// distance reports false unless both places are known, and of one kind.
func (s *study) distance(a, b int) (float64, bool) {
	p, q := s.Mesh.Nodes[a].Position, s.Mesh.Nodes[b].Position
	if p == nil || q == nil || p.Geographic != q.Geographic {
		return 0, false
	}
	return p.Distance(*q), true
}

// plausiblePairs visits routers that could have a link, some more than once. They may have a sound one already.
func (s *study) plausiblePairs(sound *graph.Graph, visit func(a, b int, basis Basis)) {
	var lengths []float64
	for _, l := range s.mesh.Links {
		if !graph.Wired(l.Source) {
			visit(l.A, l.B, Faint)
		}
	}
	for _, pair := range s.Faint {
		if a, b := s.index.Find(pair[0]), s.index.Find(pair[1]); a != graph.None && b != graph.None {
			visit(a, b, Faint)
		}
	}
	heard := make([][]int, sound.N())
	for _, l := range sound.Links {
		if graph.Wired(l.Source) {
			continue
		}
		heard[l.A], heard[l.B] = append(heard[l.A], l.B), append(heard[l.B], l.A)
		if length, known := s.distance(l.A, l.B); known {
			lengths = append(lengths, length)
		}
	}
	reach := topTenth(lengths)
	s.nearPairs(reach, visit)
	for _, around := range heard {
		around = around[:min(len(around), mostTried)]
		for i, a := range around {
			for _, b := range around[:i] {
				if _, known := s.distance(a, b); !known || reach == 0 {
					visit(a, b, Neighbour)
				}
			}
		}
	}
}

// nearPairs sweeps from south to north.
func (s *study) nearPairs(reach float64, visit func(a, b int, basis Basis)) {
	var placed []int
	for v, n := range s.Mesh.Nodes {
		if n.Position != nil && reach > 0 {
			placed = append(placed, v)
		}
	}
	at := func(v int) topology.Position { return *s.Mesh.Nodes[v].Position }
	slices.SortStableFunc(placed, func(a, b int) int { return cmp.Compare(at(a).Y, at(b).Y) })
	for i, a := range placed {
		tried, north := 0, at(a)
		for _, b := range placed[i+1:] {
			if north.Y = at(b).Y; tried == mostTried || at(a).Distance(north) > reach {
				break
			}
			if length, known := s.distance(a, b); known && length <= reach {
				visit(a, b, Near)
				tried++
			}
		}
	}
}
