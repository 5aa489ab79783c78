package planner

import (
	"container/heap"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// A way that a router has is forgiven keepBonus, in hops, and keepShare of its link's cost beyond one hop. So noise does not change it.
const keepBonus, keepShare = 0.2, 0.5

// Reach is a router's part in shortcuts. Only one that can follow them has any.
type Reach struct {
	// Prefixes counts those to which ways lead. With none, it is no destination.
	Prefixes int
	// Ways are those that it has now.
	Ways []Shortcut
}

// Shortcut is one router's next hop to another.
type Shortcut struct{ To, Via id }

// shortcuts gives each router the cheapest paths to its nearest others, as many as its table may hold. A router
// on such a path has the destination among its own nearest, so the ways are whole. Further packets take the backbone,
// until they come near enough.
func shortcuts(in Input, links adjacency) map[id][]Shortcut {
	type stop struct {
		id       id
		arcs     []numberedArc
		able     bool
		relays   bool
		prefixes int
		// reached are the destinations found so far, and held the prefixes of those.
		reached []int32
		held    int
		was     map[id]id
	}
	stops, index := make([]stop, len(in.Graph.Nodes)), make(map[id]int32, len(in.Graph.Nodes))
	for i, n := range in.Graph.Nodes {
		index[n.ID] = int32(i)
	}
	var open offers
	for i, n := range in.Graph.Nodes {
		reach, able := in.Reach[n.ID]
		s := &stops[i]
		*s = stop{id: n.ID, able: able, prefixes: reach.Prefixes, relays: !n.NeverBridge && !slices.Contains(in.Drained, n.ID), was: make(map[id]id, len(reach.Ways))}
		for _, way := range reach.Ways {
			s.was[way.To] = way.Via
		}
		for _, a := range links[n.ID] {
			// Up to a point loss costs only retries, so it counts for less than hops.
			s.arcs = append(s.arcs, numberedArc{index[a.to], float32(max((1+a.cost)/2, a.cost-1))})
		}
		if reach.Prefixes > 0 {
			open = append(open, offer{at: int32(i), to: int32(i), via: int32(i), whole: true})
		}
	}
	ways := make(map[id][]Shortcut, len(stops))
	closed := func(s *stop, to int32) bool {
		return len(s.reached) == wire.MaxShortcuts || s.held+stops[to].prefixes > wire.MaxShortcutPrefixes || slices.Contains(s.reached, to)
	}
	for len(open) > 0 {
		o := open.take()
		s, to := &stops[o.at], &stops[o.to]
		if o.at != o.to {
			if closed(s, o.to) {
				continue
			}
			s.reached, s.held = append(s.reached, o.to), s.held+to.prefixes
			// A way round a router that cannot take part might be longer than the backbone's.
			if o.whole = o.whole && s.able; o.whole {
				ways[s.id] = append(ways[s.id], Shortcut{to.id, stops[o.via].id})
			}
			if !s.relays {
				continue
			}
		}
		for _, a := range s.arcs {
			if next := &stops[a.to]; a.to != o.to && !closed(next, o.to) {
				cost := o.cost + a.cost
				if next.was[to.id] == s.id {
					cost -= keepBonus + keepShare*(a.cost-1)
				}
				open = append(open, offer{at: a.to, to: o.to, via: o.at, cost: cost, whole: o.whole})
				heap.Fix(&open, len(open)-1)
			}
		}
	}
	return ways
}

type numberedArc struct {
	to   int32
	cost float32
}

// offer is a path that a router could take to a destination.
type offer struct {
	at, to, via int32
	cost        float32
	whole       bool
}

// offers is a heap. It grows and shrinks in place, so that no offer is boxed.
type offers []offer

func (o offers) Len() int           { return len(o) }
func (o offers) Less(i, j int) bool { return o[i].cost < o[j].cost }
func (o offers) Swap(i, j int)      { o[i], o[j] = o[j], o[i] }
func (*offers) Push(any)            {}
func (o *offers) Pop() any {
	*o = (*o)[:len(*o)-1]
	return nil
}

func (o *offers) take() offer {
	cheapest := (*o)[0]
	heap.Pop(o)
	return cheapest
}
