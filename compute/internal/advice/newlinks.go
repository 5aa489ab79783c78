package advice

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/throughput"
	"github.com/copse-mesh/copse/topology"
)

// NewLink would give routers at its Source a second way to the Internet, or a first. It has a channel of its own.
type NewLink struct {
	Source, Target *topology.Node
	Basis          Basis
	// Distance is zero if unknown.
	Distance       float64
	Rate, Capacity float64
	// Protects counts the routers that would no longer hang on the router, or the link's two ends, in Bypasses.
	Protects int
	Bypasses []topology.NodeID
	// Connects counts the routers that have no gateway without it.
	Connects int
}

// proposal is a new link from a to b, before its trial.
type proposal struct {
	NewLink
	a, b int
}

// compareProposals orders those that help the same routers, the best first.
func compareProposals(p, q proposal) int {
	return cmp.Or(len(p.Bypasses)-len(q.Bypasses), int(p.Basis-q.Basis), cmp.Compare(p.Distance, q.Distance), p.a-q.a, p.b-q.b)
}

func (s *study) newLinks(g good) ([]NewLink, error) {
	proposals := s.propose()
	links, errs := make([]NewLink, len(proposals)), make([]error, len(proposals))
	s.each(len(proposals), forNewLinks, func(i int) {
		p := proposals[i]
		p.Capacity = g.radio
		p.Rate, errs[i] = s.try(p, forNewLinks/float64(len(proposals)))
		links[i] = p.NewLink
	})
	return links, errors.Join(errs...)
}

// soundLinks leaves out the weak links that no router needs. They are a poor safeguard, but good places to build.
func (s *study) soundLinks() *graph.Graph {
	spare := map[*topology.Link]bool{}
	for _, p := range s.parts {
		for i, l := range p.Graph().Links {
			spare[l.Source] = p.Weak(i) && !p.Uses(i)
		}
	}
	keep := make([]bool, len(s.mesh.Links))
	for i, l := range s.mesh.Links {
		keep[i] = !spare[l.Source]
	}
	return s.mesh.Keep(keep)
}

// propose finds the best link for each island, and for each group of routers that hangs on one point. The largest come first.
func (s *study) propose() []proposal {
	sound := s.soundLinks()
	exposed, islandOf := newExposure(sound), make([][]int, sound.N())
	for _, island := range s.islands {
		for _, v := range island {
			islandOf[v] = island
		}
	}
	best := map[int]proposal{}
	consider := func(a, b int, basis Basis) {
		p, group := proposal{NewLink{Source: &s.Mesh.Nodes[a], Target: &s.Mesh.Nodes[b], Basis: basis}, a, b}, graph.None
		if s.partOf[b] == nil {
			return
		} else if island := islandOf[a]; island != nil {
			group, p.Connects = island[0], len(island)
		} else if r := exposed.relieve(a, b); r.top != graph.None {
			group, p.Protects, p.Bypasses = r.top, r.routers, []topology.NodeID{sound.Nodes[exposed.parent[r.top]].ID}
			if !r.pastRouter {
				p.Bypasses = append(p.Bypasses, sound.Nodes[r.top].ID)
			}
		}
		if _, linked := sound.Arc(a, b); group == graph.None || linked || a == b {
			return
		}
		p.Distance, _ = s.distance(a, b)
		if rival, found := best[group]; !found || compareProposals(p, rival) < 0 {
			best[group] = p
		}
	}
	s.plausiblePairs(sound, func(a, b int, basis Basis) {
		consider(a, b, basis)
		consider(b, a, basis)
	})
	var chosen []proposal
	for _, p := range slices.SortedFunc(maps.Values(best), func(p, q proposal) int {
		return cmp.Or(q.Protects+q.Connects-p.Protects-p.Connects, compareProposals(p, q))
	}) {
		if len(chosen) < Listed && !slices.ContainsFunc(chosen, func(q proposal) bool { return q.a == p.b && q.b == p.a }) {
			chosen = append(chosen, p)
		}
	}
	return chosen
}

// try plans the parts that a new link touches, from their present forests, and returns the mesh's rate.
func (s *study) try(p proposal, share float64) (float64, error) {
	const name = "advised"
	_, pieceOf, _ := s.mesh.Parts()
	mesh := s.only(func(v int) bool { return pieceOf[v] == pieceOf[p.a] || pieceOf[v] == pieceOf[p.b] })
	mesh.Links = append(mesh.Links, topology.Link{
		Source: p.Source.ID, Target: p.Target.ID, ID: name, Channel: name, Capacity: p.Capacity,
		Cost: slices.MinFunc(s.mesh.Links, func(a, b graph.Link) int { return cmp.Compare(a.Cost, b.Cost) }).Cost,
	})
	parents := map[topology.NodeID]topology.NodeID{}
	for _, touched := range []*part{s.partOf[p.a], s.partOf[p.b]} {
		if touched != nil {
			touched.addParents(parents)
		}
	}
	starts, err := s.Prepare(mesh, parents)
	if err != nil {
		return 0, err
	}
	t := throughput.NewTrial(starts[0].Problem, starts[0].Parent)
	link := slices.IndexFunc(t.Graph().Links, func(l graph.Link) bool { return l.Source == &mesh.Links[len(mesh.Links)-1] })
	weight, value := t.Weight, t.Value
	if p.Connects > 0 || s.partOf[p.a] == s.partOf[p.b] {
		weight, value = s.partOf[p.b].Weight, s.partOf[p.b].Value
	}
	t.Adopt(link)
	if t.Improve(s.ctx, s.effort(share)); p.Connects == 0 && (!t.Uses(link) || t.Value > value) {
		return s.rate(0, 0), nil
	}
	return s.rate(t.Weight-weight, t.Value-value), nil
}

func (p *part) addParents(parents map[topology.NodeID]topology.NodeID) {
	nodes := p.Graph().Nodes
	for v, u := range p.Parents() {
		if parents[nodes[v].ID] = ""; u != graph.None {
			parents[nodes[v].ID] = nodes[u].ID
		}
	}
}
