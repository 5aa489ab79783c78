package advice

import "github.com/copse-mesh/copse/compute/internal/graph"

// exposure says which routers hang on a single router or link. It is Hopcroft and Tarjan's depth-first
// search from the Internet. A piece is a subtree of that search whose every way out passes its top's parent.
type exposure struct {
	// order counts from 1, and is zero for a node with no gateway. A subtree takes up size places from its top's.
	order, size, parent []int
	// piece is the top of the smallest piece that holds a node, or None.
	piece []int
	// oneLink marks the tops that hang on a single link too.
	oneLink []bool
}

func newExposure(g *graph.Graph) *exposure {
	n := g.N()
	e := &exposure{order: make([]int, n), size: graph.Filled(n, 1), parent: graph.Filled(n, graph.None), piece: graph.Filled(n, graph.None), oneLink: make([]bool, n)}
	var (
		visited []int
		visit   func(v, via int) (earliest int)
	)
	visit = func(v, via int) (earliest int) {
		visited = append(visited, v)
		if e.order[v] = len(visited); !g.Nodes[v].Source.Gateway {
			earliest = e.order[v]
		}
		for _, a := range g.Adj[v] {
			if e.order[a.To] == 0 {
				e.parent[a.To] = v
				reach := visit(a.To, a.Link)
				if reach >= e.order[v] {
					e.piece[a.To], e.oneLink[a.To] = a.To, reach > e.order[v]
				}
				earliest, e.size[v] = min(earliest, reach), e.size[v]+e.size[a.To]
			} else if a.Link != via {
				earliest = min(earliest, e.order[a.To])
			}
		}
		return earliest
	}
	for v, node := range g.Nodes {
		if node.Source.Gateway && e.order[v] == 0 {
			visit(v, graph.None)
		}
	}
	for _, v := range visited {
		if e.piece[v] == graph.None && e.parent[v] != graph.None {
			e.piece[v] = e.piece[e.parent[v]]
		}
	}
	return e
}

func (e *exposure) holds(top, v int) bool {
	return e.order[v] >= e.order[top] && e.order[v] < e.order[top]+e.size[top]
}

// hangsOn reports whether v is the router, or would be cut off with it.
func (e *exposure) hangsOn(v, router int) bool {
	for ; v != router; v = e.parent[e.piece[v]] {
		if e.piece[v] == graph.None {
			return false
		}
	}
	return true
}

// relief is what a new link does for the routers at one of its ends.
type relief struct {
	// top is that of the largest piece that gets a second way out, or None.
	top, routers int
	// pastRouter means that the way avoids the top's parent, and not just the link to it.
	pastRouter bool
}

// relieve is for the end at v of a link to other.
func (e *exposure) relieve(v, other int) relief {
	r := relief{top: graph.None}
	for top := e.piece[v]; top != graph.None && !e.holds(top, other); top = e.piece[e.parent[top]] {
		// Only the last piece can share its router with the other end.
		above := e.piece[e.parent[top]]
		past := above != graph.None && !e.holds(above, other) || !e.hangsOn(other, e.parent[top])
		if past || e.oneLink[top] {
			r = relief{top, e.size[top], past}
		}
	}
	return r
}
