// Package graph is the mesh as the searches see it: nodes numbered from zero,
// adjacency lists, and the classic algorithms that every family needs.
package graph

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/copse-mesh/copse/topology"
)

// None stands for no node: the parent of a root, say.
const None = -1

// Graph is an undirected graph. A search gets a simple one, from [Graph.Simplify], and does not change it.
type Graph struct {
	Nodes []Node
	Links []Link
	// Adj lists each node's arcs, in the order of Links.
	Adj [][]Arc
}

// Node is a router with its defaults filled in.
type Node struct {
	ID                 topology.NodeID
	Demand, BridgeCost float64
	// Uplink is what a gateway's load is divided by.
	Uplink float64
	// Leaf forbids relaying: in a tree the node has one link, in a forest no children.
	Leaf   bool
	Source *topology.Node
}

// Link joins nodes A and B.
type Link struct {
	A, B   int
	Cost   float64
	Source *topology.Link
}

// Arc is a link seen from one end.
type Arc struct {
	To, Link int
	Cost     float64
}

// Index finds a node's number.
type Index map[topology.NodeID]int

// Find returns the number of id, or None.
func (x Index) Find(id topology.NodeID) int {
	if v, ok := x[id]; ok {
		return v
	}
	return None
}

// New numbers the nodes of mesh in order. It drops links from a node to itself.
func New(mesh *topology.Graph) (*Graph, Index, error) {
	nodes := make([]Node, len(mesh.Nodes))
	index := make(Index, len(nodes))
	for v := range mesh.Nodes {
		n := &mesh.Nodes[v]
		nodes[v] = Node{ID: n.ID, Demand: orOne(n.Demand), BridgeCost: orOne(n.BridgeCost), Source: n}
		index[n.ID] = v
		switch {
		case n.ID == "":
			return nil, nil, errors.New("a node has no id")
		case len(index) <= v:
			return nil, nil, fmt.Errorf("node %q appears twice", n.ID)
		case !amount(nodes[v].Demand) || !amount(nodes[v].BridgeCost) || !amount(n.UplinkCapacity):
			return nil, nil, fmt.Errorf("node %q: demand, bridge_cost and uplink capacity must lie between 0 and %g", n.ID, Largest)
		}
	}
	links := make([]Link, 0, len(mesh.Links))
	for i := range mesh.Links {
		l := &mesh.Links[i]
		a, b := index.Find(l.Source), index.Find(l.Target)
		switch {
		case a == None || b == None:
			return nil, nil, fmt.Errorf("link %q to %q ends at a node that is not in the mesh", l.Source, l.Target)
		case !amount(l.Cost) || !amount(l.Capacity):
			return nil, nil, fmt.Errorf("link %q to %q: cost and capacity must lie between 0 and %g", l.Source, l.Target, Largest)
		case a != b:
			links = append(links, Link{A: a, B: b, Cost: l.Cost, Source: l})
		}
	}
	fillUplinks(nodes)
	return Build(nodes, links), index, nil
}

// fillUplinks gives a gateway of unknown capacity the mean of the known ones, or 1.
func fillUplinks(nodes []Node) {
	total, known := 0.0, 0.0
	for _, n := range nodes {
		if n.Source.Gateway && n.Source.UplinkCapacity > 0 {
			total, known = total+n.Source.UplinkCapacity, known+1
		}
	}
	for v, n := range nodes {
		nodes[v].Uplink = cmp.Or(n.Source.UplinkCapacity, cmp.Or(total, 1)/max(known, 1))
	}
}

// Largest limits costs and demands, which keeps their sums and products finite.
const Largest = 1e50

func amount(x float64) bool { return x >= 0 && x <= Largest }

func orOne(x *float64) float64 {
	if x == nil {
		return 1
	}
	return *x
}

// Build makes the adjacency lists for nodes and links, which it keeps.
func Build(nodes []Node, links []Link) *Graph {
	degree := make([]int, len(nodes))
	for _, l := range links {
		degree[l.A]++
		degree[l.B]++
	}
	adj, arcs := make([][]Arc, len(nodes)), make([]Arc, 2*len(links))
	for v, d := range degree {
		adj[v], arcs = arcs[:0:d], arcs[d:]
	}
	for i, l := range links {
		adj[l.A] = append(adj[l.A], Arc{l.B, i, l.Cost})
		adj[l.B] = append(adj[l.B], Arc{l.A, i, l.Cost})
	}
	return &Graph{Nodes: nodes, Links: links, Adj: adj}
}

// Keep returns the graph of the marked links. It shares g's nodes, and is g
// itself where every link is marked.
func (g *Graph) Keep(marked []bool) *Graph {
	count := 0
	for _, keep := range marked {
		if keep {
			count++
		}
	}
	if count == len(g.Links) {
		return g
	}
	links := make([]Link, 0, count)
	for i, l := range g.Links {
		if marked[i] {
			links = append(links, l)
		}
	}
	return Build(g.Nodes, links)
}

// N is the number of nodes.
func (g *Graph) N() int { return len(g.Nodes) }

// Arc finds the first arc from u to v, in time linear in u's degree.
func (g *Graph) Arc(u, v int) (Arc, bool) {
	for _, a := range g.Adj[u] {
		if a.To == v {
			return a, true
		}
	}
	return Arc{}, false
}

// Capacity is what a link can carry; infinite where it has no limit.
func (g *Graph) Capacity(link int) float64 { return Capacity(g.Links[link].Source) }

// Filled returns n copies of x.
func Filled[T any](n int, x T) []T {
	s := make([]T, n)
	for i := range s {
		s[i] = x
	}
	return s
}
