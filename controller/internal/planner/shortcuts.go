package planner

import (
	"cmp"
	"container/heap"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// A shortcut that a router has is forgiven keepBonus, in hops, and keepShare of its link's cost beyond one hop. So noise does not change it.
const keepBonus, keepShare = 0.2, 0.5

// Reach is a router's part in shortcuts. Only one that can follow them has any.
type Reach struct {
	// Prefixes are those to which shortcuts lead. With none, it is no destination.
	Prefixes []netip.Prefix
	// Present are the shortcuts that it has now.
	Present []wire.Shortcut
}

// Shortcuts gives each router the cheapest paths to its nearest others, as many as its table may hold. A router
// on such a path has the destination among its own nearest, so the paths are whole. Further packets take the backbone,
// until they come near enough. Each router's are in order of destination.
func Shortcuts(in Input, reach map[id]Reach) map[id][]wire.Shortcut {
	type stop struct {
		id       wire.NodeID
		arcs     []numberedArc
		able     bool
		relays   bool
		prefixes []netip.Prefix
		// reached are the destinations found so far, and held the prefixes of those.
		reached    []int32
		held       int
		was, found []wire.Shortcut
	}
	stops, index := make([]stop, len(in.Graph.Nodes)), make(map[id]int32, len(in.Graph.Nodes))
	for i, n := range in.Graph.Nodes {
		index[n.ID] = int32(i)
	}
	var open offers
	links := newAdjacency(in.Graph)
	for i, n := range in.Graph.Nodes {
		part, able := reach[n.ID]
		s := &stops[i]
		*s = stop{id: model.Unlabel(n.ID), able: able, prefixes: part.Prefixes, relays: !n.NeverBridge && !slices.Contains(in.Drained, n.ID), was: part.Present}
		for _, a := range links[n.ID] {
			// Up to a point loss costs only retries, so it counts for less than hops.
			s.arcs = append(s.arcs, numberedArc{index[a.to], float32(max((1+a.cost)/2, a.cost-1))})
		}
		if len(part.Prefixes) > 0 {
			open = append(open, offer{at: int32(i), to: int32(i), via: int32(i), whole: true})
		}
	}
	closed := func(s *stop, to int32) bool {
		return len(s.reached) == wire.MaxShortcuts || s.held+len(stops[to].prefixes) > wire.MaxShortcutPrefixes || slices.Contains(s.reached, to)
	}
	for len(open) > 0 {
		o := open.take()
		s, to := &stops[o.at], &stops[o.to]
		if o.at != o.to {
			if closed(s, o.to) {
				continue
			}
			s.reached, s.held = append(s.reached, o.to), s.held+len(to.prefixes)
			// A path round a router that cannot take part might be longer than the backbone's.
			if o.whole = o.whole && s.able; o.whole {
				s.found = append(s.found, wire.Shortcut{To: to.id, Via: stops[o.via].id, Prefixes: to.prefixes})
			}
			if !s.relays {
				continue
			}
		}
		for _, a := range s.arcs {
			if next := &stops[a.to]; a.to != o.to && !closed(next, o.to) {
				cost := o.cost + a.cost
				if i, had := slices.BinarySearchFunc(next.was, wire.Shortcut{To: to.id}, byDestination); had && next.was[i].Via == s.id {
					cost -= keepBonus + keepShare*(a.cost-1)
				}
				open = append(open, offer{at: a.to, to: o.to, via: o.at, cost: cost, whole: o.whole})
				heap.Fix(&open, len(open)-1)
			}
		}
	}
	all := make(map[id][]wire.Shortcut, len(stops))
	for i, n := range in.Graph.Nodes {
		slices.SortFunc(stops[i].found, byDestination)
		all[n.ID] = stops[i].found
	}
	return all
}

func byDestination(a, b wire.Shortcut) int { return cmp.Compare(a.To, b.To) }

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
