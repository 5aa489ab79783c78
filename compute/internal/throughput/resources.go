package throughput

import (
	"cmp"
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

const (
	// These stand in, in Mbit/s, where a mesh gives no figure.
	usualRadio, usualWire, usualUplink = 20, 1000, 100
	// rateShare is the part of a radio's bit rate that is left for data.
	rateShare = 0.5
	// leastCapacity, in Mbit/s, keeps loads finite. No rate could rise under an infinite one, nor ever stop.
	leastCapacity = 1e-9
	// mostCliques bounds those of one router on one channel. The largest are kept.
	mostCliques = 12
)

// model says what each link and uplink draws on. Each resource has one unit to give.
type model struct {
	// Problem has every parallel link.
	*search.Problem
	resources int
	// uses lists each link's resources, and share is what one Mbit/s takes of each.
	uses  [][]int32
	share []float64
	// uplink is each gateway's resource, and uplinkShare what one Mbit/s takes of it.
	uplink      []int32
	uplinkShare []float64
	// weight is a router's claim. A gateway's own has no limit to meet, and so no weight, unless uplinks are known.
	weight []float64
	total  float64

	// parallel and choices have an entry for each bundle, under the number of its cheapest link.
	parallel map[int][]int
	choices  map[int]choice
	// linkPrice is what a search pays for using a link, in the unit of movePrice; infinite if it may not.
	linkPrice []float64
}

func newModel(simple *search.Problem) *model {
	p, parallel := unbundle(simple)
	m := &model{
		parallel: parallel, choices: map[int]choice{}, linkPrice: make([]float64, len(p.Links)),
		Problem: p, uses: make([][]int32, len(p.Links)), share: make([]float64, len(p.Links)),
		uplink: make([]int32, p.N()), uplinkShare: make([]float64, p.N()), weight: make([]float64, p.N()),
	}
	channels := map[string][]int{}
	for i, l := range p.Links {
		capacity := cmp.Or(l.Source.Rate*rateShare, usualRadio)
		if graph.Wired(l.Source) {
			capacity, m.uses[i] = cmp.Or(l.Source.Rate, usualWire), []int32{m.newResource()}
		} else {
			channels[l.Source.Channel] = append(channels[l.Source.Channel], i)
		}
		m.share[i] = shareOf(cmp.Or(l.Source.Capacity, capacity/max(l.Cost, 1)))
	}
	for _, channel := range slices.Sorted(maps.Keys(channels)) {
		m.shareAir(channels[channel])
	}
	for first, links := range parallel {
		m.choices[first] = m.offer(p.Bundles[simple.Links[first].Source], links)
	}
	var known, sum float64
	for _, g := range p.Roots {
		if capacity := p.Nodes[g].Source.UplinkCapacity; capacity > 0 {
			known, sum = known+1, sum+capacity
		}
	}
	for v, n := range p.Nodes {
		m.weight[v] = n.Demand
	}
	for _, g := range p.Roots {
		m.uplink[g], m.uplinkShare[g] = m.newResource(), shareOf(cmp.Or(p.Nodes[g].Source.UplinkCapacity, sum/max(known, 1), usualUplink))
		if known == 0 {
			m.weight[g] = 0
		}
	}
	for _, w := range m.weight {
		m.total += w
	}
	return m
}

func shareOf(capacity float64) float64 { return 1 / max(capacity, leastCapacity) }

func (m *model) newResource() int32 {
	m.resources++
	return int32(m.resources - 1)
}

// shareAir gives each clique of routers on a channel one unit of airtime, on which every link that touches it draws.
func (m *model) shareAir(links []int) {
	near := map[int][]int{}
	for _, i := range links {
		l := m.Links[i]
		near[l.A], near[l.B] = append(near[l.A], l.B), append(near[l.B], l.A)
	}
	m.widen(near, links)
	for v, list := range near {
		slices.Sort(list)
		near[v] = slices.Compact(list)
	}
	cliques := make([][]int, len(links))
	for n, i := range links {
		cliques[n] = growClique(m.Links[i], near)
	}
	slices.SortFunc(cliques, func(a, b []int) int { return cmp.Or(len(b)-len(a), slices.Compare(a, b)) })
	within := map[int][]int32{}
	for _, clique := range slices.CompactFunc(cliques, slices.Equal) {
		if !slices.ContainsFunc(clique, func(v int) bool { return len(within[v]) == mostCliques }) {
			resource := m.newResource()
			for _, v := range clique {
				within[v] = append(within[v], resource)
			}
		}
	}
	for _, i := range links {
		for _, v := range [...]int{m.Links[i].A, m.Links[i].B} {
			if within[v] == nil {
				within[v] = []int32{m.newResource()}
			}
			m.uses[i] = append(m.uses[i], within[v]...)
		}
		slices.Sort(m.uses[i])
		m.uses[i] = slices.Compact(m.uses[i])
	}
}

// widen lets routers with a common neighbour disturb each other, where their links are measured ones.
// A real radio drowns frames well beyond the reach of any link that is worth listing.
func (m *model) widen(near map[int][]int, links []int) {
	around := map[int][]int{}
	for _, i := range links {
		if l := m.Links[i]; l.Source.Type == topology.TypeMeasuredRadio {
			around[l.A], around[l.B] = append(around[l.A], l.B), append(around[l.B], l.A)
		}
	}
	for _, list := range around {
		for _, a := range list {
			for _, b := range list {
				if a != b {
					near[a] = append(near[a], b)
				}
			}
		}
	}
}

// growClique returns a clique around a link to which no router can be added. Listing all could take exponential time.
func growClique(l graph.Link, near map[int][]int) []int {
	if len(near[l.B]) < len(near[l.A]) {
		l.A, l.B = l.B, l.A
	}
	clique := []int{l.B, l.A}
	for _, v := range near[l.A] {
		if !slices.ContainsFunc(clique, func(member int) bool {
			_, adjacent := slices.BinarySearch(near[member], v)
			return !adjacent
		}) {
			clique = append(clique, v)
		}
	}
	slices.Sort(clique)
	return clique
}
