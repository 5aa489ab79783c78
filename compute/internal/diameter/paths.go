package diameter

import "slices"

// piece is a node of a dissolved path, with what still hangs from it.
type piece struct {
	top, parent int
	// drop is how much deeper the piece now lies.
	drop int
}

// exchangePath makes the best move of the path-based neighbourhood, and
// reports whether there was one that gains. A node takes a parent in another
// branch, on its own level or further in. Some of its old path to the centre
// is then removed, and each node of that stretch finds its cheapest new parent.
func (s *shape) exchangePath() bool {
	var best, pieces []piece
	bestGain := 0.0
	for v, arcs := range s.near {
		for _, a := range arcs[:min(nearby, len(arcs))] {
			u := int(a.to)
			if s.leaf[u] || s.branch[u] == s.branch[v] || s.depth[u] > s.depth[v] || s.depth[u] >= s.room[v] {
				continue
			}
			out := 0.0
			for top := v; s.depth[top] > 0; top = s.parent[top] {
				out += s.up[top]
				pieces = append(pieces[:0], piece{v, u, s.depth[u] + 1 - s.depth[v]})
				in, whole := s.rehang(&pieces, top, out-a.cost-bestGain)
				if in += a.cost; whole && gains(out, in, bestGain) {
					best, bestGain = slices.Clone(pieces), out-in
				}
			}
		}
	}
	for _, p := range best {
		s.parent[p.top] = p.parent
	}
	return best != nil
}

// rehang adds the pieces from the first one up to top, each on its cheapest
// parent that is back in the tree. It gives up on spending the allowance.
func (s *shape) rehang(pieces *[]piece, top int, allowance float64) (spent float64, whole bool) {
	for child := (*pieces)[0].top; child != top; child = s.parent[child] {
		v, hung := s.parent[child], false
		for _, a := range s.near[v] {
			if spent+a.cost >= allowance {
				break
			}
			u := int(a.to)
			if depth := s.newDepth(*pieces, top, u); !s.leaf[u] && depth < s.roomWithout(v, child) {
				*pieces = append(*pieces, piece{v, u, depth + 1 - s.depth[v]})
				spent, hung = spent+a.cost, true
				break
			}
		}
		if !hung {
			return 0, false
		}
	}
	return spent, true
}

// newDepth is v's depth with the path up to top dissolved, and those pieces hung again.
func (s *shape) newDepth(pieces []piece, top, v int) int {
	if !s.holds(top, v) {
		return s.depth[v]
	}
	for _, p := range pieces {
		if s.holds(p.top, v) {
			return s.depth[v] + p.drop
		}
	}
	return unreached
}
