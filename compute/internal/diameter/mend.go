package diameter

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/search"
)

// start returns a tree within the limit at once: the previous plan, mended,
// or else the better of the unlimited tree, mended, and the shallowest.
func (m *mesh) start() search.Candidate {
	if m.Previous != nil {
		return m.mended(search.Reattach(m.Problem).Parent)
	}
	f := m.frameAt(m.centres[0])
	shallow := newLevels(m)
	shallow.load(f.fewest)
	return better(m.mended(m.free), m.candidate(shallow.tree(nil)))
}

// mended brings any tree within the limit.
func (m *mesh) mended(tree []int) search.Candidate {
	f, parent := m.frameOf(tree)
	f.mend(parent, f.depths(parent))
	return m.candidate(parent)
}

// mend changes a few parents and levels, until every node is within its limit
// and on a higher level than its parent. Nodes may start with no parent.
//
// On a sparse mesh a greedy construction can strand a node behind neighbours
// that are all at the limit. Mending then draws a chain of nodes inwards.
func (f *frame) mend(parent, level []int) {
	tooDeep, onLevel := make([]bool, f.N()), make([][]int, f.top+1)
	for v, fewest := range f.fewest {
		tooDeep[v] = level[v] > f.limit[v]
		if level[v] = max(fewest, min(level[v], f.limit[v])); fewest == 0 {
			level[v] = 0
		}
		onLevel[level[v]] = append(onLevel[level[v]], v)
	}
	for l := f.top; l > 0; l-- {
		inside := func(a arc) bool { return level[a.to] < l && !f.leaf[a.to] }
		couldBe := func(a arc) bool { return f.fewest[a.to] < l && !f.leaf[a.to] }
		for _, v := range onLevel[l] {
			u := parent[v]
			if level[v] != l || u != none && level[u] < l {
				continue
			}
			// A parent that is too deep must rise anyway, and takes its children along.
			keep := u != none && f.fewest[u] < l
			if !keep || !tooDeep[u] {
				if i := slices.IndexFunc(f.near[v], inside); i >= 0 {
					parent[v] = int(f.near[v][i].to)
					continue
				}
			}
			if !keep {
				u = int(f.near[v][slices.IndexFunc(f.near[v], couldBe)].to)
			}
			if parent[v] = u; level[u] >= l {
				level[u], onLevel[l-1] = l-1, append(onLevel[l-1], u)
			}
		}
	}
	f.joinCentre(parent, f.centre)
}
