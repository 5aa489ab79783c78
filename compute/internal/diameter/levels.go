package diameter

import "math"

// levels codes a tree by a level for each node: the centre is at level 0, and
// every other node hangs from its cheapest neighbour on any lower level. No
// level exceeds the node's limit, so every coding that gives each node a parent
// is a valid tree.
//
// A move is staged with shift, priced by try, and then kept or dropped.
type levels struct {
	*mesh
	level  []int
	parent []int
	up     []float64 // the cost of the link to the parent
	rank   []int     // the parent's place among the node's neighbours
	centre []int
	span   float64 // the cost of the centre link, if there is one
	cost   float64

	firstChild, nextSibling, prevSibling []int
	// reach[l] is at least the dearest parent link on level l: no node of that
	// level would change to a parent further away.
	reach []float64

	shifts     []shift
	hooks      []hook
	touched    []int // 1 + the node's place in hooks, or 0
	stagedSpan float64
	delta      float64
}

// shift has, in a staged move, the level that the node left.
type shift struct{ node, level int }

// hook is a node's new parent.
type hook struct {
	node, parent, rank int
	cost               float64
}

func newLevels(m *mesh) *levels {
	ints := func() []int { return make([]int, m.N()) }
	return &levels{
		mesh: m, level: ints(), parent: ints(), rank: ints(), touched: ints(),
		firstChild: ints(), nextSibling: ints(), prevSibling: ints(),
		up: make([]float64, m.N()), reach: make([]float64, m.top+1),
	}
}

// load adopts a coding that gives every node a parent.
func (s *levels) load(level []int) {
	copy(s.level, level)
	s.centre = s.centre[:0]
	for v := range s.N() {
		s.firstChild[v], s.parent[v], s.up[v] = none, none, 0
	}
	for v := range s.N() {
		if s.level[v] == 0 {
			s.centre = append(s.centre, v)
			continue
		}
		if s.leaf[v] {
			s.level[v] = s.limit[v]
		}
		s.attach(s.cheapestBelow(v, 0))
	}
	s.span = s.centreCost(s.centre)
	s.refresh()
}

// tree returns the parents that the coding stands for.
func (s *levels) tree(into []int) []int {
	into = append(into[:0], s.parent...)
	s.joinCentre(into, s.centre)
	return into
}

// refresh sheds the slack in reach and the rounding in cost.
func (s *levels) refresh() {
	clear(s.reach)
	s.cost = s.span
	for v, c := range s.up {
		s.cost += c
		s.reach[s.level[v]] = max(s.reach[s.level[v]], c)
	}
}

// cheapestBelow finds v's parent among its neighbours from the given rank on.
func (s *levels) cheapestBelow(v, rank int) hook {
	level, own := s.level, s.level[v]
	for i, arc := range s.near[v][rank:] {
		if level[arc.to] < own && !s.leaf[arc.to] {
			return hook{v, int(arc.to), rank + i, arc.cost}
		}
	}
	return hook{v, none, none, math.Inf(1)}
}

// shift stages a new level for v, a relay that the move has not shifted yet.
func (s *levels) shift(v, level int) {
	s.shifts = append(s.shifts, shift{v, s.level[v]})
	s.level[v] = level
	s.hooks = append(s.hooks, hook{v, none, none, 0})
	s.touched[v] = len(s.hooks)
}

// try reports whether the staged move is valid and adds less than allowance to the cost.
func (s *levels) try(allowance float64) bool {
	s.delta, s.stagedSpan = 0, s.span
	for i, sh := range s.shifts {
		if s.level[sh.node] > 0 {
			s.hooks[i] = s.cheapestBelow(sh.node, 0)
		} else {
			s.stagedSpan = s.centreCost(s.stagedCentre())
		}
		s.delta += s.hooks[i].cost - s.up[sh.node]
	}
	if s.delta += s.stagedSpan - s.span; math.IsInf(s.delta, 1) {
		return false
	}
	for _, sh := range s.shifts {
		if s.level[sh.node] < sh.level {
			s.attract(sh)
		}
	}
	// Only losses remain, so the first that breaks the allowance settles it.
	for _, sh := range s.shifts {
		own := s.level[sh.node]
		if own <= sh.level {
			continue
		}
		for c := s.firstChild[sh.node]; c != none && s.delta < allowance; c = s.nextSibling[c] {
			if s.level[c] <= own && s.touched[c] == 0 {
				h := s.cheapestBelow(c, s.rank[c]+1)
				s.hooks = append(s.hooks, h)
				s.delta += h.cost - s.up[c]
			}
		}
	}
	return s.delta < allowance
}

// attract offers a lowered node as parent to the neighbours that it has passed.
func (s *levels) attract(sh shift) {
	v, own, reach := sh.node, s.level[sh.node], 0.0
	for _, r := range s.reach[own+1 : sh.level+1] {
		reach = max(reach, r)
	}
	for _, arc := range s.near[v] {
		if arc.cost > reach {
			break
		}
		u := int(arc.to)
		if arc.cost > s.up[u] || s.level[u] <= own || s.level[u] > sh.level {
			continue
		}
		// Ties go by rank, so that no eligible neighbour ever ranks before the parent.
		h := hook{u, v, int(arc.back), arc.cost}
		switch at := s.touched[u]; {
		case at == 0 && h.rank < s.rank[u]:
			s.hooks = append(s.hooks, h)
			s.touched[u] = len(s.hooks)
			s.delta += h.cost - s.up[u]
		case at > 0 && h.rank < s.hooks[at-1].rank:
			s.delta += h.cost - s.hooks[at-1].cost
			s.hooks[at-1] = h
		}
	}
}

// stagedCentre returns the centre after a move that swaps one of its nodes out.
func (s *levels) stagedCentre() []int {
	centre := make([]int, 0, 2)
	for _, v := range s.centre {
		if s.level[v] == 0 {
			centre = append(centre, v)
		}
	}
	for _, sh := range s.shifts {
		if s.level[sh.node] == 0 {
			centre = append(centre, sh.node)
		}
	}
	return centre
}

// keep applies the move that try has just accepted.
func (s *levels) keep() {
	for _, h := range s.hooks {
		s.touched[h.node] = 0
		s.detach(h.node)
		if h.parent == none {
			s.centre = s.stagedCentre()
			continue
		}
		s.attach(h)
		s.reach[s.level[h.node]] = max(s.reach[s.level[h.node]], h.cost)
	}
	s.cost, s.span = s.cost+s.delta, s.stagedSpan
	s.shifts, s.hooks = s.shifts[:0], s.hooks[:0]
}

// drop abandons the staged move.
func (s *levels) drop() {
	for _, h := range s.hooks {
		s.touched[h.node] = 0
	}
	for _, sh := range s.shifts {
		s.level[sh.node] = sh.level
	}
	s.shifts, s.hooks = s.shifts[:0], s.hooks[:0]
}

// settle keeps the staged move if try accepts it, and drops it otherwise.
func (s *levels) settle(allowance float64) bool {
	if s.try(allowance) {
		s.keep()
		return true
	}
	s.drop()
	return false
}

func (s *levels) attach(h hook) {
	v, next := h.node, s.firstChild[h.parent]
	s.parent[v], s.up[v], s.rank[v] = h.parent, h.cost, h.rank
	s.firstChild[h.parent], s.prevSibling[v], s.nextSibling[v] = v, none, next
	if next != none {
		s.prevSibling[next] = v
	}
}

func (s *levels) detach(v int) {
	if s.parent[v] == none {
		return
	}
	prev, next := s.prevSibling[v], s.nextSibling[v]
	if prev == none {
		s.firstChild[s.parent[v]] = next
	} else {
		s.nextSibling[prev] = next
	}
	if next != none {
		s.prevSibling[next] = prev
	}
	s.parent[v], s.up[v] = none, 0
}
