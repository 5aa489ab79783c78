package graph

import (
	"cmp"
	"math"
	"regexp"
	"slices"

	"github.com/copse-mesh/copse/topology"
)

// Bundle is the parallel links between two nodes.
type Bundle struct {
	// Links has two or more: the cheapest first, then wires, then the widest.
	Links []*topology.Link
	// InForce is the one that the plan in force uses, or nil.
	InForce *topology.Link
}

// Bundles finds a bundle by the Source of the one link that stands for it in a Graph.
//
// That link has the best of each member: the least cost, the most capacity and every system.
// So a bound, or a proof that no plan exists, holds whichever members are chosen.
type Bundles map[*topology.Link]*Bundle

// Best returns l's cheapest member, or its Source if it stands for no bundle.
func (all Bundles) Best(l Link) *topology.Link {
	if b := all[l.Source]; b != nil {
		return b.Links[0]
	}
	return l.Source
}

// Usable leaves out the links that cost more than weak, unless all do.
func (b *Bundle) Usable(weak float64) []*topology.Link {
	if good := slices.IndexFunc(b.Links, func(l *topology.Link) bool { return l.Cost > weak }); good > 0 {
		return b.Links[:good]
	}
	return b.Links
}

var wiredTypes = regexp.MustCompile(`(?i)vpn|tunnel|wireguard|ether|cable|wired|fib|copper|switch|^(lan|wire|eth\d*|other)$`)

// Wired reports whether a link shares no air. One of an unknown type is taken for a radio.
func Wired(l *topology.Link) bool { return wiredTypes.MatchString(l.Type) }

// Capacity is what a link can carry; infinite where it has no limit.
func Capacity(l *topology.Link) float64 {
	if l != nil && l.Capacity > 0 {
		return l.Capacity
	}
	return math.Inf(1)
}

// Simplify returns g with one link for each pair of neighbours, in the place of their cheapest.
// A link that costs more than weak adds no capacity to a better one.
func (g *Graph) Simplify(weak float64) (*Graph, Bundles) {
	keep := Filled(len(g.Links), true)
	from, first := Filled(g.N(), None), make([]int, g.N())
	groups := map[int][]int{}
	for v, arcs := range g.Adj {
		for _, a := range arcs {
			switch {
			case a.To < v:
			case from[a.To] != v:
				from[a.To], first[a.To] = v, a.Link
			default:
				groups[first[a.To]] = append(groups[first[a.To]], a.Link)
			}
		}
	}
	if len(groups) == 0 {
		return g, nil
	}
	bundles, merged := Bundles{}, &Graph{Nodes: g.Nodes, Links: slices.Clone(g.Links)}
	for head, rest := range groups {
		group, b, seen := g.bestFirst(append(rest, head)), &Bundle{}, map[topology.LinkID]bool{}
		for rank, i := range group {
			keep[i] = rank == 0
			if l := g.Links[i].Source; !seen[l.Identity()] { // or it is one link, listed twice
				seen[l.Identity()], b.Links = true, append(b.Links, l)
			}
		}
		if len(b.Links) > 1 {
			standIn := b.merge(weak)
			merged.Links[group[0]].Source, bundles[standIn] = standIn, b
		}
	}
	return merged.Keep(keep), bundles
}

func (g *Graph) bestFirst(links []int) []int {
	radio := make(map[int]int, len(links))
	for _, i := range links {
		if !Wired(g.Links[i].Source) {
			radio[i] = 1
		}
	}
	slices.SortFunc(links, func(i, j int) int {
		a, b := g.Links[i].Source, g.Links[j].Source
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), radio[i]-radio[j], cmp.Compare(Capacity(b), Capacity(a)), cmp.Compare(b.Rate, a.Rate), i-j)
	})
	return links
}

func (b *Bundle) merge(weak float64) *topology.Link {
	merged := *b.Links[0]
	for _, l := range b.Usable(weak) {
		if Capacity(l) > Capacity(&merged) {
			merged.Capacity = l.Capacity
		}
	}
	if slices.ContainsFunc(b.Links, func(l *topology.Link) bool { return len(l.Systems) > 0 }) {
		merged.Systems = nil
		for _, l := range b.Links {
			if merged.Systems = append(merged.Systems, l.Systems...); len(l.Systems) == 0 {
				merged.Systems = append(merged.Systems, topology.System{Cost: l.Cost, MaxDegree: math.MaxInt32})
			}
		}
	}
	return &merged
}
