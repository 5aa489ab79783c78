package gateway

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// glbr is Wen and Lin's greedy load-balanced routing. A link costs one more
// than the link above it, so the forest grows a level at a time. Within a level
// the branch with the least flow takes the next node, and it takes the one with
// the fewest links. A node waits for a longer path where the short ones are full.
func (r *rules) glbr() []int {
	n := r.N()
	b := &greedy{rules: r, parent: graph.Filled(n, graph.None), joined: make([]bool, n), room: make([]float64, n), branch: make([]int, n), flow: make([]float64, n)}
	level := r.Roots
	for _, g := range level {
		b.joined[g], b.branch[g] = true, g
	}
	for len(level) > 0 {
		level = b.grow(level)
	}
	// What fits nowhere overloads a link, sooner than be left out.
	return r.complete(b.parent, nil, r.length)
}

type greedy struct {
	*rules
	parent []int
	joined []bool
	// room is the spare capacity of a node's link to its parent.
	room []float64
	// branch is the gateway's child that a node hangs from, and flow is indexed by it.
	branch []int
	flow   []float64
}

type offer struct {
	from int
	arc  graph.Arc
}

// grow joins the neighbours of one level, and returns them.
func (b *greedy) grow(level []int) (next []int) {
	offers := map[int]*graph.Heap{}
	var all []offer
	var branches graph.Heap
	for _, u := range level {
		if b.Nodes[u].Leaf {
			continue
		}
		own := offers[b.branch[u]]
		if own == nil {
			own = new(graph.Heap)
			offers[b.branch[u]] = own
			branches.Push(b.branch[u], b.flow[b.branch[u]])
		}
		for _, a := range b.Adj[u] {
			if !b.joined[a.To] {
				own.Push(len(all), float64(len(b.Adj[a.To])))
				all = append(all, offer{u, a})
			}
		}
	}
	for len(branches) > 0 {
		branch, _ := branches.Pop()
		for own := offers[branch]; len(*own) > 0; {
			i, _ := own.Pop()
			if o := all[i]; !b.joined[o.arc.To] && b.join(o) {
				next = append(next, o.arc.To)
				b.flow[branch] += b.Nodes[o.arc.To].Demand
				branches.Push(branch, b.flow[branch])
				break
			}
		}
	}
	return next
}

// join takes an offer if every link on the way to the gateway has room.
func (b *greedy) join(o offer) bool {
	v, demand := o.arc.To, b.Nodes[o.arc.To].Demand
	b.parent[v], b.room[v] = o.from, b.Capacity(o.arc.Link)
	if b.limited {
		for x := v; b.parent[x] != graph.None; x = b.parent[x] {
			if search.Below(b.room[x], demand) {
				b.parent[v] = graph.None
				return false
			}
		}
		for x := v; b.parent[x] != graph.None; x = b.parent[x] {
			b.room[x] -= demand
		}
	}
	b.joined[v], b.branch[v] = true, b.branch[o.from]
	if b.parent[o.from] == graph.None {
		b.branch[v], b.flow[v] = v, demand
	}
	return true
}
