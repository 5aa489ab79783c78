package diameter

import (
	"cmp"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// unreached is the depth of a node that is not in the tree.
const unreached = math.MaxInt32

// fewestHops counts each node's hops from the nearest source, by way of relays only.
func (m *mesh) fewestHops(sources []int) []int {
	hops, queue := graph.Filled(m.N(), unreached), make([]int, 0, m.N())
	for _, v := range sources {
		hops[v], queue = 0, append(queue, v)
	}
	for i := 0; i < len(queue) && len(queue) < m.N(); i++ {
		v := queue[i]
		// A leaf may start a path to a centre, but a gateway that is a leaf serves nobody.
		if m.leaf[v] && (hops[v] > 0 || m.Forest) {
			continue
		}
		for _, a := range m.near[v] {
			if hops[a.to] == unreached {
				hops[a.to], queue = hops[v]+1, append(queue, int(a.to))
			}
		}
	}
	return hops
}

// possibleCentres lists the relays and, if asked, the links between relays,
// those nearest the middle of the mesh first.
func (m *mesh) possibleCentres(withLinks bool) (nodes, links [][]int) {
	remote := m.remoteness()
	type ranked struct {
		ends [2]int
		rank float64
	}
	sorted := func(all []ranked, size int) [][]int {
		slices.SortFunc(all, func(a, b ranked) int {
			if a.rank != b.rank {
				return cmp.Compare(a.rank, b.rank)
			}
			return slices.Compare(a.ends[:], b.ends[:])
		})
		centres := make([][]int, len(all))
		for i := range all {
			centres[i] = all[i].ends[:size]
		}
		return centres
	}
	var relays, pairs []ranked
	for v, r := range remote {
		if !m.leaf[v] {
			relays = append(relays, ranked{[2]int{v}, r})
		}
	}
	for _, l := range m.Links {
		if withLinks && !m.leaf[l.A] && !m.leaf[l.B] {
			pairs = append(pairs, ranked{[2]int{l.A, l.B}, remote[l.A] + remote[l.B] + l.Cost})
		}
	}
	return sorted(relays, 1), sorted(pairs, 2)
}

// remoteness is the cost of each node's dearest path to a few nodes on the mesh's edge.
func (m *mesh) remoteness() []float64 {
	const landmarks = 4
	remote, apart := make([]float64, m.N()), graph.Filled(m.N(), math.Inf(1))
	landmark := slices.Index(m.leaf, false)
	for round := range landmarks + 1 {
		_, dist := m.ShortestPaths([]int{landmark}, graph.ByCost)
		if round > 0 {
			for v, d := range dist {
				remote[v], apart[v] = max(remote[v], d), min(apart[v], d)
			}
			dist = apart
		}
		for v, d := range dist {
			if !m.leaf[v] && d > dist[landmark] {
				landmark = v
			}
		}
	}
	return remote
}

// choice is the outcome of a search for a centre.
type choice struct {
	// centres starts with one of that radius. Others that may be good enough follow.
	centres [][]int
	radius  int
	// certain is false where the search was stopped before the least radius was known.
	certain bool
}

func (c choice) diameter() int { return 2*c.radius + len(c.centres[0]) - 1 }

// tightest returns the first centre with a radius of at most enough, or else
// one with the least radius. The farthest node from each centre that it tries
// puts a floor under the radius of all the others, so few need trying.
func (m *mesh) tightest(stop func() bool, centres [][]int, enough int) choice {
	floor := make([]int, len(centres))
	best, radius, certain := 0, unreached, true
	for next := 0; max(floor[next], enough) < radius || radius == unreached; {
		if radius < unreached && stop() {
			certain = false
			break
		}
		hops := m.fewestHops(centres[next])
		reach := slices.Max(hops)
		if reach < radius {
			best, radius = next, reach
		}
		hops, next = m.fewestHops([]int{slices.Index(hops, reach)}), 0
		for i, c := range centres {
			floor[i] = max(floor[i], min(hops[c[0]], hops[c[len(c)-1]]))
			if max(floor[i], enough) < max(floor[next], enough) {
				next = i
			}
		}
	}
	found := choice{[][]int{centres[best]}, radius, certain}
	for i, c := range centres {
		if i != best && floor[i] <= max(radius, enough) {
			found.centres = append(found.centres, c)
		}
	}
	return found
}

// frame is a mesh with its centre chosen.
type frame struct {
	*mesh
	centre []int
	// fewest is the least depth that each node can have.
	fewest []int
}

// frameAt returns nil if some node is too far from that centre.
func (m *mesh) frameAt(centre []int) *frame {
	f := &frame{m, centre, m.fewestHops(centre)}
	for v, d := range f.fewest {
		if d > m.limit[v] {
			return nil
		}
	}
	return f
}

// frameOf returns the frame that suits a tree best, and the tree turned
// towards its centre. It keeps a root that will do.
func (m *mesh) frameOf(tree []int) (*frame, []int) {
	parent := slices.Clone(tree)
	var f *frame
	if root := slices.Index(tree, none); !m.rooted && !m.linked && !m.leaf[root] && slices.Max(depths(tree)) <= m.top {
		f = m.frameAt([]int{root})
	} else if !m.rooted {
		f = m.frameAt(m.middle(tree))
	}
	if f == nil {
		f = m.frameAt(m.centres[0])
	}
	if !m.Forest {
		graph.Reroot(parent, f.centre[0])
	}
	m.joinCentre(parent, f.centre)
	return f, parent
}

// middle returns the centre of a tree.
func (m *mesh) middle(tree []int) []int {
	path := longestPath(tree)
	v := path[len(path)/2]
	if !m.linked {
		return []int{v}
	}
	u := path[len(path)/2-1]
	// Only in a star can that be a leaf, and there any other relay will do.
	for other := 0; m.leaf[u] || u == v; other++ {
		u = other
	}
	return []int{v, u}
}

// depths counts each node's hops to the centre in a tree that is turned towards it.
func (f *frame) depths(parent []int) []int {
	if !f.linked {
		return depths(parent)
	}
	parted := slices.Clone(parent)
	parted[f.centre[1]] = none
	return depths(parted)
}
