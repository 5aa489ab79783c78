package graph

// Sets is a union-find structure over node numbers.
type Sets []int

// NewSets returns n sets of one node each.
func NewSets(n int) Sets {
	s := make(Sets, n)
	for v := range s {
		s[v] = v
	}
	return s
}

// Find returns the representative of v's set.
func (s Sets) Find(v int) int {
	for s[v] != v {
		s[v] = s[s[v]]
		v = s[v]
	}
	return v
}

// Join merges the sets of a and b, and reports whether they were apart.
func (s Sets) Join(a, b int) bool {
	a, b = s.Find(a), s.Find(b)
	s[max(a, b)] = min(a, b)
	return a != b
}

// Parts splits g into its connected parts. Nodes keep their order; local
// gives each node's number within its part, and part the part's own number.
func (g *Graph) Parts() (parts []*Graph, part, local []int) {
	sets := NewSets(g.N())
	for _, l := range g.Links {
		sets.Join(l.A, l.B)
	}
	part, local = make([]int, g.N()), make([]int, g.N())
	var sizes []int
	for v := range part {
		if first := sets.Find(v); first == v {
			part[v], sizes = len(sizes), append(sizes, 0)
		} else {
			part[v] = part[first]
		}
		local[v] = sizes[part[v]]
		sizes[part[v]]++
	}
	if len(sizes) == 1 {
		return []*Graph{g}, part, local
	}
	nodes, links := make([][]Node, len(sizes)), make([][]Link, len(sizes))
	for v, n := range g.Nodes {
		nodes[part[v]] = append(nodes[part[v]], n)
	}
	for _, l := range g.Links {
		i := part[l.A]
		l.A, l.B = local[l.A], local[l.B]
		links[i] = append(links[i], l)
	}
	for i := range sizes {
		parts = append(parts, Build(nodes[i], links[i]))
	}
	return parts, part, local
}

// Cuts finds the nodes and the links whose loss would split a part of g.
func (g *Graph) Cuts() (nodes []bool, links []int) {
	n := g.N()
	nodes = make([]bool, n)
	found, low, next, via := make([]int, n), make([]int, n), make([]int, n), Filled(n, None)
	var stack []int
	clock := 0
	visit := func(v int) {
		clock++
		found[v], low[v], stack = clock, clock, append(stack, v)
	}
	for root := range n {
		if found[root] != 0 {
			continue
		}
		branches := 0
		for visit(root); len(stack) > 0; {
			v := stack[len(stack)-1]
			if next[v] < len(g.Adj[v]) {
				a := g.Adj[v][next[v]]
				next[v]++
				if found[a.To] == 0 {
					via[a.To] = a.Link
					visit(a.To)
				} else if a.Link != via[v] {
					low[v] = min(low[v], found[a.To])
				}
				continue
			}
			if stack = stack[:len(stack)-1]; v == root {
				break
			}
			up := stack[len(stack)-1]
			low[up] = min(low[up], low[v])
			if low[v] > found[up] {
				links = append(links, via[v])
			}
			if up == root {
				branches++
			} else if low[v] >= found[up] {
				nodes[up] = true
			}
		}
		nodes[root] = branches > 1
	}
	return nodes, links
}
