package throughput

import (
	"cmp"
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// These stand in, in Mbit/s, where a mesh gives no figure.
	UsualRadio, usualWire, usualUplink = 20, 1000, 100
	// rateShare is the part of a radio's bit rate that is left for data.
	rateShare = 0.5
	// leastCapacity, in Mbit/s, keeps loads finite. No rate could rise under an infinite one, nor ever stop.
	leastCapacity = 1e-9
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
	}
	channels := map[string][]int{}
	for i, l := range p.Links {
		capacity := cmp.Or(l.Source.Rate*rateShare, UsualRadio)
		if graph.Wired(l.Source) {
			capacity, m.uses[i] = cmp.Or(l.Source.Rate, usualWire), []int32{m.newResource()}
		} else {
			channels[l.Source.Channel] = append(channels[l.Source.Channel], i)
		}
		m.share[i] = shareOf(cmp.Or(l.Source.Capacity, capacity/max(l.Cost/max(p.GoodCost, 1), 1)))
	}
	for _, channel := range slices.Sorted(maps.Keys(channels)) {
		m.shareAir(channels[channel])
	}
	for first, links := range parallel {
		m.choices[first] = m.offer(p.Bundles[simple.Links[first].Source], links)
	}
	m.addUplinks()
	return m
}

// addUplinks gives each gateway a resource, and each router its weight.
func (m *model) addUplinks() {
	p := m.Problem
	m.uplink, m.uplinkShare, m.weight, m.total = make([]int32, p.N()), make([]float64, p.N()), make([]float64, p.N()), 0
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
}

func shareOf(capacity float64) float64 { return 1 / max(capacity, leastCapacity) }

func (m *model) newResource() int32 {
	m.resources++
	return int32(m.resources - 1)
}
