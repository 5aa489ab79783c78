package throughput

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

const (
	// tiePrice leaves ties to the cheapest of parallel links. It is in the unit of movePrice.
	tiePrice = 0.001
	// choiceRounds bounds the passes of chooseLinks, each of which lowers the strain.
	choiceRounds = 8
)

// unbundle returns p with every parallel link. The cheapest of a bundle keeps its number, and the others
// come last. The map has the numbers of each bundle's links, under that of its cheapest.
func unbundle(p *search.Problem) (*search.Problem, map[int][]int) {
	if len(p.Bundles) == 0 {
		return p, nil
	}
	links, parallel := slices.Clone(p.Links), map[int][]int{}
	for i, l := range p.Links {
		if b := p.Bundles[l.Source]; b != nil {
			links[i].Source, parallel[i] = b.Links[0], []int{i}
			for _, other := range b.Links[1:] {
				parallel[i] = append(parallel[i], len(links))
				links = append(links, graph.Link{A: l.A, B: l.B, Cost: other.Cost, Source: other})
			}
		}
	}
	all := *p
	all.Graph = graph.Build(p.Nodes, links)
	return &all, parallel
}

// choice is the links worth trying between two routers.
type choice struct {
	// links has the one to start from first.
	links []int
	// inForce means that the plan in force uses that one.
	inForce bool
}

// offer works out a bundle's choice. It leaves out weak links, and radios beside a wire that is as fast:
// they still show who hears whom, but no plan gains by them.
func (m *model) offer(b *graph.Bundle, links []int) (c choice) {
	usable, wire := links[:len(b.Usable(m.WeakLink))], math.Inf(1)
	for _, i := range usable {
		if graph.Wired(m.Links[i].Source) {
			wire = min(wire, m.share[i])
		}
	}
	for _, i := range usable {
		if l := m.Links[i].Source; m.share[i] < wire || graph.Wired(l) {
			if c.links = append(c.links, i); l == b.InForce {
				c.links[0], c.links[len(c.links)-1], c.inForce = i, c.links[0], true
			}
		}
	}
	for _, i := range links {
		m.linkPrice[i] = math.Inf(1)
	}
	for _, i := range c.links {
		if m.linkPrice[i] = tiePrice; c.inForce {
			m.linkPrice[i] = movePrice
		}
	}
	m.linkPrice[c.links[0]] = 0
	return c
}

// chooseLinks returns each node's link to its parent in t. A link in force stays,
// and each other node takes the one that adds the least strain.
func (m *model) chooseLinks(t *graph.Tree) []int {
	if len(m.choices) == 0 {
		return t.Link
	}
	link := slices.Clone(t.Link)
	for v, first := range t.Link {
		if c, ok := m.choices[first]; ok {
			link[v] = c.links[0]
		}
	}
	f := &forest{filler: newFiller(m)}
	f.plant(t.Parent, link)
	for round, changed := 0, true; changed && round < choiceRounds; round++ {
		changed = false
		for _, v := range t.Order {
			if c, ok := m.choices[t.Link[v]]; ok && !c.inForce {
				changed = f.takeEasiest(v, c.links) || changed
			}
		}
	}
	return f.link
}

// takeEasiest moves v to the link that adds the least strain, and reports whether that is another.
func (f *forest) takeEasiest(v int, links []int) bool {
	was := f.link[v]
	best, least := was, -f.add(v, -f.below[v])
	for _, f.link[v] = range links {
		if rise := f.add(v, f.below[v]); rise < least*(1-1e-6) {
			best, least = f.link[v], rise
		}
		f.add(v, -f.below[v])
	}
	f.link[v] = best
	f.add(v, f.below[v])
	return best != was
}

// sources turns each node's link into the mesh's own, and a root's into nil.
func (m *model) sources(link []int) []*topology.Link {
	used := make([]*topology.Link, len(link))
	for v, i := range link {
		if i != graph.None {
			used[v] = m.Links[i].Source
		}
	}
	return used
}

// numbers is the reverse of sources, for the links that t uses.
func (m *model) numbers(t *graph.Tree) []int {
	link := slices.Clone(t.Link)
	for v, first := range t.Link {
		for _, i := range m.parallel[first] {
			if m.Links[i].Source == t.Used(m.Graph, v) {
				link[v] = i
			}
		}
	}
	return link
}
