package diameter

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// shape is what a local search needs to know of a tree.
type shape struct {
	*frame
	parent, depth []int
	up            []float64
	// A node's subtree takes the places from first up to end in depth-first order.
	first, end []int
	// room is the greatest depth to which a node could take its subtree, and
	// spare the same without tight, the child that decides it.
	room, spare, tight []int
	// branch is the node's ancestor at depth 1.
	branch []int
}

func (f *frame) shapeOf(parent []int) *shape {
	n := f.N()
	s := &shape{
		frame: f, parent: parent, depth: f.depths(parent), up: make([]float64, n),
		first: make([]int, n), end: make([]int, n), branch: make([]int, n),
		room: slices.Clone(f.limit), spare: slices.Clone(f.limit), tight: graph.Filled(n, none),
	}
	order := graph.TopDown(parent)
	for i, v := range order {
		s.first[v], s.end[v], s.branch[v] = i, i+1, v
		if s.depth[v] > 1 {
			s.branch[v] = s.branch[parent[v]]
		}
	}
	for _, v := range slices.Backward(order) {
		if s.depth[v] == 0 {
			continue
		}
		u, room := parent[v], s.room[v]-1
		s.up[v], s.end[u] = f.linkCost(v, u), max(s.end[u], s.end[v])
		if s.spare[u] = min(s.spare[u], max(room, s.room[u])); room < s.room[u] {
			s.room[u], s.tight[u] = room, v
		}
	}
	return s
}

func (s *shape) holds(top, v int) bool { return s.first[top] <= s.first[v] && s.first[v] < s.end[top] }

// roomWithout is v's room once it has lost that child.
func (s *shape) roomWithout(v, child int) int {
	if child == s.tight[v] {
		return s.spare[v]
	}
	return s.room[v]
}

// gains reports whether swapping links of cost out for links of cost in gains more than best.
func gains(out, in, best float64) bool { return search.Below(in, out) && out-in > best }

// exchangeLink makes the best exchange of a link for another on the cycle
// that it closes, and reports whether there was one that gains.
func (s *shape) exchangeLink() bool {
	best, from, to, cut := 0.0, none, none, none
	for v, arcs := range s.near {
		dearest := 0.0
		for x := v; s.depth[x] > 0; x = s.parent[x] {
			dearest = max(dearest, s.up[x])
		}
		for _, a := range arcs {
			if dearest-a.cost <= best {
				break
			}
			u := int(a.to)
			// Cutting above x turns the path from v to x upside down.
			depth, child := s.depth[u]+1, none
			for x := v; !s.leaf[u] && s.depth[x] > 0 && !s.holds(x, u) && depth <= s.roomWithout(x, child); x = s.parent[x] {
				if gains(s.up[x], a.cost, best) {
					best, from, to, cut = s.up[x]-a.cost, v, u, x
				}
				if depth, child = depth+1, x; s.leaf[x] {
					break
				}
			}
		}
	}
	if cut == none {
		return false
	}
	s.parent[cut] = none
	graph.Reroot(s.parent, from)
	s.parent[from] = to
	return true
}

// nearby is how many of a node's neighbours the dearer moves consider.
const nearby = 12

// exchangeLevel makes the best change of a node's level, or swap of two
// neighbours' levels, and reports whether there was one that gains.
func (s *shape) exchangeLevel(code *levels) bool {
	code.load(s.depth)
	var best []shift
	bestDelta := 0.0
	weigh := func() {
		if code.try(bestDelta) {
			best, bestDelta = best[:0], code.delta
			for _, sh := range code.shifts {
				best = append(best, shift{sh.node, code.level[sh.node]})
			}
		}
		code.drop()
	}
	for v, level := range s.depth {
		if level == 0 || s.leaf[v] {
			continue
		}
		for l := s.fewest[v]; l <= s.limit[v]; l++ {
			code.shift(v, l)
			weigh()
		}
		for _, a := range s.near[v][:min(nearby, len(s.near[v]))] {
			if s.depth[a.to] > 0 && code.swap(v, int(a.to)) {
				weigh()
			}
		}
	}
	for _, sh := range best {
		code.shift(sh.node, sh.level)
	}
	if code.settle(0); !search.Below(code.cost, s.cost(s.parent)) {
		return false
	}
	copy(s.parent, code.parent)
	s.joinCentre(s.parent, s.centre)
	return true
}

// descend takes the best of a neighbourhood until it holds nothing better or time is up.
func (m *mesh) descend(w *search.Worker, tree []int, step func(*shape) bool) search.Candidate {
	f, parent := m.frameOf(tree)
	for !w.Expired() && step(f.shapeOf(parent)) {
	}
	return m.candidate(parent)
}

// linksThenLevels turns to levels only when no exchange of links gains.
func (m *mesh) linksThenLevels() func(*shape) bool {
	code := newLevels(m)
	return func(s *shape) bool { return s.exchangeLink() || s.exchangeLevel(code) }
}

// constructed is the best tree of the three constructions, in half the budget.
func (m *mesh) constructed(ctx context.Context) search.Candidate {
	best := m.share(1.0 / 6).prim(ctx)
	if !best.Proven {
		best = better(best, m.share(1.0/5).clearing(ctx))
		best = better(best, m.share(1.0/4).levelGraph(ctx))
	}
	return best
}

// share returns m with a fraction of its remaining budget.
func (m *mesh) share(fraction float64) *mesh {
	phase := *m
	phase.Problem = m.Share(fraction)
	return &phase
}

func (m *mesh) exchange(ctx context.Context) search.Candidate {
	start := m.constructed(ctx)
	return better(start, m.descend(m.Worker(ctx, 0), start.Parent, m.linksThenLevels()))
}

func (m *mesh) paths(ctx context.Context) search.Candidate {
	start := m.constructed(ctx)
	return better(start, m.descend(m.Worker(ctx, 0), start.Parent, (*shape).exchangePath))
}

// mostChoices is the longest list from which a randomised construction draws.
const mostChoices = 8

// grasp repeats a randomised construction and a local search, one pair an iteration.
func (m *mesh) grasp(ctx context.Context) search.Candidate {
	return search.Parallel(ctx, m.Problem, func(w *search.Worker) (best search.Candidate) {
		step := m.linksThenLevels()
		for !best.Proven && (w.Next() || best.Parent == nil) {
			best = better(best, m.descend(w, m.randomFrame(w).primTree(1+w.IntN(mostChoices), w), step))
		}
		return best
	})
}
