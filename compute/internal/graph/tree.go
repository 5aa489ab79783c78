package graph

import (
	"fmt"

	"github.com/copse-mesh/copse/topology"
)

// Tree is a spanning tree or forest, checked against its graph. Every slice
// but Order is indexed by node.
type Tree struct {
	Parent []int
	// Link is the link to the parent, and Cost its cost; None and 0 at a root.
	Link []int
	Cost []float64
	// Order lists every node after its parent.
	Order []int
	Root  []int
	Depth []int
	// Degree counts the node's links in the tree.
	Degree []int
	// chosen is nil, or holds the member that a node uses where its Link stands for a Bundle.
	chosen []*topology.Link
}

// Use makes l, one of a Bundle, v's link to its parent.
func (t *Tree) Use(v int, l *topology.Link) {
	if t.chosen == nil {
		t.chosen = make([]*topology.Link, len(t.Parent))
	}
	t.chosen[v], t.Cost[v] = l, l.Cost
}

// UseAll is Use for each node that has a link in the list.
func (t *Tree) UseAll(links []*topology.Link) {
	for v, l := range links {
		if l != nil {
			t.Use(v, l)
		}
	}
}

// Used returns the mesh's link from v, which is no root, to its parent.
func (t *Tree) Used(g *Graph, v int) *topology.Link {
	if t.chosen != nil && t.chosen[v] != nil {
		return t.chosen[v]
	}
	return g.Links[t.Link[v]].Source
}

// NewTree checks that parent uses only g's links and has no loop.
func NewTree(g *Graph, parent []int) (*Tree, error) {
	n := g.N()
	if len(parent) != n {
		return nil, fmt.Errorf("%d of %d nodes are planned", len(parent), n)
	}
	t := &Tree{
		Parent: parent, Link: Filled(n, None), Cost: make([]float64, n), Order: TopDown(parent),
		Root: Filled(n, None), Depth: make([]int, n), Degree: make([]int, n),
	}
	for _, v := range t.Order {
		p := parent[v]
		if p == None {
			t.Root[v] = v
			continue
		}
		a, ok := g.Arc(v, p)
		if !ok {
			return nil, fmt.Errorf("node %q has no link to its parent %q", g.Nodes[v].ID, g.Nodes[p].ID)
		}
		t.Link[v], t.Cost[v], t.Root[v], t.Depth[v] = a.Link, a.Cost, t.Root[p], t.Depth[p]+1
		t.Degree[v]++
		t.Degree[p]++
	}
	for v, r := range t.Root {
		if r == None {
			return nil, fmt.Errorf("the parents of node %q form a loop", g.Nodes[v].ID)
		}
	}
	return t, nil
}

// MustTree is NewTree for parents that a search built itself.
func MustTree(g *Graph, parent []int) *Tree {
	t, err := NewTree(g, parent)
	if err != nil {
		panic("compute: a search lost its tree: " + err.Error())
	}
	return t
}

// TopDown lists nodes depth first, so that each subtree follows its root
// unbroken. Nodes on or below a loop are left out.
func TopDown(parent []int) []int {
	n := len(parent)
	first, next := Filled(n, None), make([]int, n)
	order, stack := make([]int, 0, n), []int{}
	for v, p := range parent {
		if p == None {
			stack = append(stack, v)
		} else {
			first[p], next[v] = v, first[p]
		}
	}
	for len(stack) > 0 {
		v := stack[len(stack)-1]
		order, stack = append(order, v), stack[:len(stack)-1]
		for c := first[v]; c != None; c = next[c] {
			stack = append(stack, c)
		}
	}
	return order
}

// Reroot makes v the root of its tree.
func Reroot(parent []int, v int) {
	for above := None; v != None; {
		parent[v], above, v = above, v, parent[v]
	}
}

// Orient turns links, which must span g without a cycle, into parents towards root.
func (g *Graph) Orient(links []int, root int) []int {
	marked := make([]bool, len(g.Links))
	for _, l := range links {
		marked[l] = true
	}
	parent := Filled(g.N(), None)
	for queue := []int{root}; len(queue) > 0; queue = queue[1:] {
		u := queue[0]
		for _, a := range g.Adj[u] {
			if marked[a.Link] {
				marked[a.Link], parent[a.To], queue = false, u, append(queue, a.To)
			}
		}
	}
	return parent
}

// Loads returns the demand in each node's subtree, its own included.
func (t *Tree) Loads(g *Graph) []float64 {
	load := make([]float64, g.N())
	for i := len(t.Order) - 1; i >= 0; i-- {
		v := t.Order[i]
		load[v] += g.Nodes[v].Demand
		if p := t.Parent[v]; p != None {
			load[p] += load[v]
		}
	}
	return load
}

// Sizes counts the nodes in each node's subtree, itself included.
func (t *Tree) Sizes() []int {
	size := Filled(len(t.Parent), 1)
	for i := len(t.Order) - 1; i >= 0; i-- {
		if v := t.Order[i]; t.Parent[v] != None {
			size[t.Parent[v]] += size[v]
		}
	}
	return size
}

// Distances returns the cost of each node's path to its root.
func (t *Tree) Distances() []float64 {
	dist := make([]float64, len(t.Parent))
	for _, v := range t.Order {
		if p := t.Parent[v]; p != None {
			dist[v] = dist[p] + t.Cost[v]
		}
	}
	return dist
}

// Roots returns the root of each node's tree.
func Roots(parent []int) []int {
	root := make([]int, len(parent))
	for _, v := range TopDown(parent) {
		if root[v] = v; parent[v] != None {
			root[v] = root[parent[v]]
		}
	}
	return root
}

// Centroid returns the node of a spanning tree whose loss leaves the smallest largest piece.
func (t *Tree) Centroid() int {
	size, centroid := t.Sizes(), t.Order[0]
	for v, s := range size {
		if 2*s > len(size) && s < size[centroid] {
			centroid = v
		}
	}
	return centroid
}
