package degree

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// tree is a spanning tree that changes by one link at a time. It may break the
// limits, at a fine.
type tree struct {
	*design
	parent, via []int
	// at lists each node's links; degree is its length except while an exchange is priced.
	at     [][]int
	degree []int
	cost   float64
	excess int
	// fine is what each node pays for one link too many.
	fine []float64

	// sides holds the nodes whose links to their parents make up the last cycle, from either end.
	sides [2][]int
	seen  []uint64
	visit uint64
}

func newTree(d *design) *tree {
	return &tree{design: d, at: make([][]int, d.N()), fine: make([]float64, d.N()), seen: make([]uint64, d.N())}
}

func (t *tree) load(parent []int) {
	checked := graph.MustTree(t.Graph, slices.Clone(parent))
	t.parent, t.via, t.degree = checked.Parent, checked.Link, checked.Degree
	for v := range t.at {
		t.at[v] = t.at[v][:0]
	}
	for v, l := range t.via {
		if l != none {
			t.at[v], t.at[parent[v]] = append(t.at[v], l), append(t.at[parent[v]], l)
		}
	}
	t.cost, t.excess = t.measure(linksOf(t.via))
}

func linksOf(via []int) []int {
	return slices.DeleteFunc(slices.Clone(via), func(l int) bool { return l == none })
}

func (t *tree) overloaded(v int) bool {
	for _, l := range t.at[v] {
		if t.offers[l].top().degree < t.degree[v] {
			return true
		}
	}
	return false
}

// findCycle fills sides with the path between a and b. It climbs from both in
// turn, so that the time taken follows the path's length and not the tree's depth.
func (t *tree) findCycle(a, b int) {
	t.visit++
	t.sides[0], t.sides[1] = t.sides[0][:0], t.sides[1][:0]
	heads := [2]int{a, b}
	for side := 0; ; side ^= 1 {
		v := heads[side]
		if v == none {
			continue
		}
		if t.seen[v] == t.visit {
			other := t.sides[side^1]
			t.sides[side^1] = other[:slices.Index(other, v)]
			return
		}
		t.seen[v], t.sides[side], heads[side] = t.visit, append(t.sides[side], v), t.parent[v]
	}
}

// change is what an exchange does to a tree.
type change struct {
	cost, fines float64
	excess      int
}

func (c change) total() float64 { return c.cost + c.fines }

// price works out the exchange of link out for link in, and reports false if a leaf would relay.
func (t *tree) price(in, out int) (c change, allowed bool) {
	gain, lose := [2]int{t.Links[in].A, t.Links[in].B}, [2]int{t.Links[out].A, t.Links[out].B}
	shared := func(v int, ends [2]int) bool { return v == ends[0] || v == ends[1] }
	for _, v := range gain {
		if t.Nodes[v].Leaf && !shared(v, lose) {
			return c, false
		}
	}
	t.charge(&c, out, -1)
	for i := range 2 {
		if !shared(lose[i], gain) {
			t.regrade(&c, lose[i], -1, out)
		}
		if !shared(gain[i], lose) {
			t.regrade(&c, gain[i], +1, out)
		}
	}
	t.charge(&c, in, +1)
	for i := range 2 {
		t.degree[gain[i]], t.degree[lose[i]] = len(t.at[gain[i]]), len(t.at[lose[i]])
	}
	return c, true
}

// charge adds or takes away one link's cost and fines.
func (t *tree) charge(c *change, link, sign int) {
	a, b, os := t.Links[link].A, t.Links[link].B, t.offers[link]
	busier := max(t.degree[a], t.degree[b])
	c.cost += float64(float64(sign) * os.price(busier))
	if busier > os.top().degree {
		t.levy(c, a, os, sign*os.excess(t.degree[a]))
		t.levy(c, b, os, sign*os.excess(t.degree[b]))
	}
}

// levy spreads a node's fine over its links, so that the first link too many costs the fine once.
func (t *tree) levy(c *change, v int, os offers, excess int) {
	c.excess += excess
	c.fines += t.fine[v] * float64(excess) / float64(os.top().degree+1)
}

// regrade changes v's degree, and charges its links other than skip anew.
func (t *tree) regrade(c *change, v, by, skip int) {
	was, now := t.degree[v], t.degree[v]+by
	t.degree[v] = now
	for _, l := range t.at[v] {
		os := t.offers[l]
		if l == skip || max(was, now) <= os[0].degree {
			continue
		}
		if len(os) > 1 {
			other := t.degree[t.Links[l].A+t.Links[l].B-v]
			c.cost += os.price(max(now, other)) - os.price(max(was, other))
		}
		if excess := os.excess(now) - os.excess(was); excess != 0 {
			t.levy(c, v, os, excess)
		}
	}
}

// exchange adds link in, whose cycle findCycle has just found, and cuts the
// link above the node at that place on that side.
func (t *tree) exchange(in, side, place int, c change) {
	path := t.sides[side][:place+1]
	out := t.via[path[place]]
	for _, v := range [...]int{t.Links[out].A, t.Links[out].B} {
		i, last := slices.Index(t.at[v], out), len(t.at[v])-1
		t.at[v][i] = t.at[v][last]
		t.at[v], t.degree[v] = t.at[v][:last], last
	}
	for _, v := range [...]int{t.Links[in].A, t.Links[in].B} {
		t.at[v], t.degree[v] = append(t.at[v], in), t.degree[v]+1
	}
	above := t.Links[in].A + t.Links[in].B - path[0]
	for _, v := range path {
		t.parent[v], above = above, v
		t.via[v], in = in, t.via[v]
	}
	t.cost, t.excess = t.cost+c.cost, t.excess+c.excess
}
