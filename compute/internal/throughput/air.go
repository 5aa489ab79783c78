package throughput

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/topology"
)

const (
	// mostCliques bounds those of one router on one channel. The largest are kept.
	mostCliques = 12
	// mostAround bounds the neighbours of one router that disturb each other. The nearest are kept.
	mostAround = 64
	// A channel's search for cliques may test this many pairs of routers, and so many more for each link.
	freeTests, testsPerLink = 1 << 20, 500
)

// shareAir gives each clique of routers on a channel one unit of airtime, on which every link that touches it draws.
func (m *model) shareAir(links []int) {
	cliques := m.findCliques(links, m.withinEarshot(links))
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

// withinEarshot lists, in order, the routers that disturb each router: its neighbours, and over measured
// links theirs too. A real radio drowns frames well beyond the reach of any link that is worth listing.
func (m *model) withinEarshot(links []int) map[int][]int {
	near, measured := map[int][]int{}, []graph.Link{}
	for _, i := range links {
		l := m.Links[i]
		near[l.A], near[l.B] = append(near[l.A], l.B), append(near[l.B], l.A)
		if l.Source.Type == topology.TypeMeasuredRadio {
			measured = append(measured, l)
		}
	}
	slices.SortStableFunc(measured, func(a, b graph.Link) int { return cmp.Compare(a.Cost, b.Cost) })
	around, hubs := map[int][]int{}, map[int][]int{}
	for _, l := range measured {
		for _, ends := range [2][2]int{{l.A, l.B}, {l.B, l.A}} {
			if hub, v := ends[0], ends[1]; len(around[hub]) < mostAround {
				around[hub], hubs[v] = append(around[hub], v), append(hubs[v], hub)
			}
		}
	}
	var all []int
	for v, list := range near {
		all = append(all[:0], list...)
		for _, hub := range hubs[v] {
			all = append(all, around[hub]...)
		}
		slices.Sort(all)
		near[v] = append(list[:0], slices.DeleteFunc(slices.Compact(all), func(u int) bool { return u == v })...)
	}
	return near
}

// findCliques grows one around each link. On a crowded channel that takes too long, and finds
// the same ones again. So when half the tests are spent, it only serves routers that have none.
func (m *model) findCliques(links []int, near map[int][]int) (cliques [][]int) {
	allowed, tested, served := freeTests+testsPerLink*int64(len(links)), int64(0), map[int]bool{}
	for _, i := range links {
		l := m.Links[i]
		if tested > 2*allowed || tested > allowed && served[l.A] && served[l.B] {
			continue
		}
		clique, tests := growClique(l, near)
		for _, v := range clique {
			served[v] = true
		}
		cliques, tested = append(cliques, clique), tested+tests
	}
	return cliques
}

// growClique returns a clique around a link to which no router can be added. Listing all could take exponential time.
func growClique(l graph.Link, near map[int][]int) (clique []int, tests int64) {
	if len(near[l.B]) < len(near[l.A]) {
		l.A, l.B = l.B, l.A
	}
	clique = []int{l.A, l.B}
	for candidates := slices.Clone(near[l.A]); ; clique = append(clique, candidates[0]) {
		tests += int64(len(candidates))
		if candidates = keepCommon(candidates, near[clique[len(clique)-1]]); len(candidates) == 0 {
			slices.Sort(clique)
			return clique, tests
		}
	}
}

// keepCommon removes from a what is not in b. Both are sorted.
func keepCommon(a, b []int) []int {
	common, lopsided := a[:0], len(b) > 16*len(a)
	for _, v := range a {
		if lopsided {
			at, _ := slices.BinarySearch(b, v)
			b = b[at:]
		}
		for len(b) > 0 && b[0] < v {
			b = b[1:]
		}
		if len(b) > 0 && b[0] == v {
			common = append(common, v)
		}
	}
	return common
}
