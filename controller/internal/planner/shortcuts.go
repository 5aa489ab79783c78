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
//
// It is Dijkstra's algorithm from every destination at once, in which a router keeps only its best few offers.
func Shortcuts(in Input, reach map[id]Reach) map[id][]wire.Shortcut {
	s := newSpread(in, reach)
	for i := range s.stops {
		if len(s.stops[i].prefixes) > 0 {
			s.passOn(int32(i), offer{to: int32(i), whole: true})
		}
	}
	for len(s.queue) > 0 {
		s.settle(s.queue[0])
	}
	all := make(map[id][]wire.Shortcut, len(s.stops))
	var found []wire.Shortcut
	for i, n := range in.Graph.Nodes {
		at := &s.stops[i]
		found = found[:0]
		for _, o := range at.offers {
			if o.whole {
				found = append(found, wire.Shortcut{To: s.stops[o.to].id, Via: s.stops[o.via].id, Prefixes: s.stops[o.to].prefixes})
			}
		}
		// Most are as they were, and sharing those saves as much memory again.
		if slices.SortFunc(found, byDestination); SameShortcuts(found, at.present) {
			all[n.ID] = at.present
		} else {
			all[n.ID] = slices.Clone(found)
		}
	}
	return all
}

// SameShortcuts compares two lists that are in order of destination.
func SameShortcuts(a, b []wire.Shortcut) bool {
	shared := len(a) > 0 && len(a) == len(b) && &a[0] == &b[0]
	return shared || slices.EqualFunc(a, b, func(x, y wire.Shortcut) bool {
		return x.To == y.To && x.Via == y.Via && slices.Equal(x.Prefixes, y.Prefixes)
	})
}

func byDestination(a, b wire.Shortcut) int { return cmp.Compare(a.To, b.To) }

// offer is a path that a router could take to a destination. Routers are numbered as in the graph.
type offer struct {
	to, via int32
	cost    float32
	// whole means that every router on it can follow shortcuts. A path round one that cannot might be longer than the backbone's.
	whole bool
}

// stop is a router in the search.
type stop struct {
	id           wire.NodeID
	arcs         []numberedArc
	able, relays bool
	prefixes     []netip.Prefix
	present      []wire.Shortcut
	// offers has the cheapest to each destination, in order of cost. The first few are settled, and lead to held prefixes.
	offers        []offer
	settled, held int
	// place is its index in the queue, while it has offers to settle.
	place int
}

type numberedArc struct {
	to   int32
	cost float32
}

// spread is the search. As a heap it orders the routers by their cheapest offer that is not settled.
type spread struct {
	stops []stop
	queue []int32
	// next is that offer's cost, for each router.
	next []float32
}

func newSpread(in Input, reach map[id]Reach) *spread {
	size := len(in.Graph.Nodes)
	s, index := &spread{stops: make([]stop, size), next: make([]float32, size)}, make(map[id]int32, size)
	for i, n := range in.Graph.Nodes {
		part, able := reach[n.ID]
		index[n.ID], s.stops[i] = int32(i), stop{
			id: model.Unlabel(n.ID), able: able, relays: !n.NeverBridge && !slices.Contains(in.Drained, n.ID), prefixes: part.Prefixes, present: part.Present,
		}
	}
	for _, l := range in.Graph.Links {
		// Up to a point loss costs only retries, so it counts for less than hops.
		a, b, cost := index[l.Source], index[l.Target], float32(max((1+l.Cost)/2, l.Cost-1))
		s.stops[a].arcs, s.stops[b].arcs = append(s.stops[a].arcs, numberedArc{b, cost}), append(s.stops[b].arcs, numberedArc{a, cost})
	}
	return s
}

// settle takes a router's cheapest offer, if its table has room for the prefixes.
func (s *spread) settle(i int32) {
	at := &s.stops[i]
	o := at.offers[at.settled]
	fits := s.fits(at, o.to)
	if fits {
		at.settled, at.held = at.settled+1, at.held+len(s.stops[o.to].prefixes)
	} else {
		at.offers = slices.Delete(at.offers, at.settled, at.settled+1)
	}
	if at.settled == len(at.offers) {
		heap.Remove(s, at.place)
	} else {
		s.next[i] = at.offers[at.settled].cost
		heap.Fix(s, at.place)
	}
	if fits && at.relays {
		s.passOn(i, o)
	}
}

func (s *spread) fits(at *stop, to int32) bool {
	return at.held+len(s.stops[to].prefixes) <= wire.MaxShortcutPrefixes
}

// passOn offers a router's path to its neighbours.
func (s *spread) passOn(from int32, path offer) {
	for _, a := range s.stops[from].arcs {
		at, bonus := &s.stops[a.to], keepBonus+keepShare*(a.cost-1)
		o := offer{to: path.to, via: from, cost: path.cost + a.cost, whole: path.whole && at.able}
		// It would replace the offer to the same destination or, failing that, the last of a full list.
		rival := slices.IndexFunc(at.offers, func(other offer) bool { return other.to == o.to })
		if rival < 0 && len(at.offers) == wire.MaxShortcuts {
			rival = len(at.offers) - 1
		}
		beaten := func(cost float32) bool { return rival >= 0 && (rival < at.settled || at.offers[rival].cost <= cost) }
		if a.to == o.to || beaten(o.cost-bonus) || !s.fits(at, o.to) {
			continue
		}
		if i, had := slices.BinarySearchFunc(at.present, wire.Shortcut{To: s.stops[o.to].id}, byDestination); had && at.present[i].Via == s.stops[from].id {
			o.cost -= bonus
		}
		if !beaten(o.cost) {
			s.insert(a.to, o, rival)
		}
	}
}

func (s *spread) insert(i int32, o offer, rival int) {
	at := &s.stops[i]
	queued := at.settled < len(at.offers)
	if rival < 0 {
		rival, at.offers = len(at.offers), append(at.offers, o)
	}
	for ; rival > at.settled && at.offers[rival-1].cost > o.cost; rival-- {
		at.offers[rival] = at.offers[rival-1]
	}
	if at.offers[rival] = o; rival > at.settled {
		return
	}
	if s.next[i] = o.cost; queued {
		heap.Fix(s, at.place)
	} else {
		heap.Push(s, i)
	}
}

func (s *spread) Len() int           { return len(s.queue) }
func (s *spread) Less(i, j int) bool { return s.next[s.queue[i]] < s.next[s.queue[j]] }

func (s *spread) Swap(i, j int) {
	s.queue[i], s.queue[j] = s.queue[j], s.queue[i]
	s.stops[s.queue[i]].place, s.stops[s.queue[j]].place = i, j
}

func (s *spread) Push(i any) {
	s.stops[i.(int32)].place, s.queue = len(s.queue), append(s.queue, i.(int32))
}

func (s *spread) Pop() any {
	s.queue = s.queue[:len(s.queue)-1]
	return nil
}
