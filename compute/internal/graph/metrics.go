package graph

// Paths sums up the paths between all pairs of nodes that share a tree.
type Paths struct {
	Longest, Total, Pairs float64
}

// Mean is the average length of a path.
func (p Paths) Mean() float64 {
	if p.Pairs == 0 {
		return 0
	}
	return p.Total / p.Pairs
}

// Merge adds the paths of another tree.
func (p Paths) Merge(q Paths) Paths {
	return Paths{max(p.Longest, q.Longest), p.Total + q.Total, p.Pairs + q.Pairs}
}

// BridgeCost totals the cost of the nodes that have more than one link in t.
func (t *Tree) BridgeCost(g *Graph) (total float64) {
	for v, d := range t.Degree {
		if d > 1 {
			total += g.Nodes[v].BridgeCost
		}
	}
	return total
}

// LinkCost totals the cost of t's links.
func (t *Tree) LinkCost() (total float64) {
	for _, c := range t.Cost {
		total += c
	}
	return total
}

// LinkPaths measures a path by the cost of its links.
func (t *Tree) LinkPaths() Paths {
	return t.paths(t.Cost, make([]float64, len(t.Parent)))
}

// BridgePaths measures a path by the cost of the bridges between its ends.
func (t *Tree) BridgePaths(g *Graph) Paths {
	toll := make([]float64, g.N())
	for v, n := range g.Nodes {
		toll[v] = n.BridgeCost
	}
	return t.paths(make([]float64, g.N()), toll)
}

// paths takes linear time: it counts the pairs that cross each link and node.
func (t *Tree) paths(cost, toll []float64) (all Paths) {
	size := t.Sizes()
	// deepest is the longest way down from a node, its own toll excluded.
	deepest, below := make([]float64, len(size)), make([]float64, len(size))
	for i := len(t.Order) - 1; i >= 0; i-- {
		v := t.Order[i]
		inside, outside := float64(size[v]), float64(size[t.Root[v]]-size[v])
		all.Total += float64(cost[v]*inside*outside) + float64(toll[v]*below[v]*outside)
		p := t.Parent[v]
		if p == None {
			all.Pairs += float64(inside * (inside - 1) / 2)
			continue
		}
		down := cost[v]
		if size[v] > 1 {
			down += toll[v] + deepest[v]
		}
		all.Longest = max(all.Longest, down)
		if below[p] > 0 {
			all.Longest = max(all.Longest, down+toll[p]+deepest[p])
		}
		all.Total += float64(toll[p] * below[p] * inside)
		deepest[p] = max(deepest[p], down)
		below[p] += inside
	}
	return all
}
