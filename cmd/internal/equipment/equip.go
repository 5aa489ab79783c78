package equipment

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/topology"
)

// outOfRange is the system on a link that the mesh needs and no radio can
// make. It allows no degree at all, so the plan reports it as a breach.
var outOfRange = topology.System{Name: "out of range"}

// mostSites limits a mesh with no links, where every pair of nodes is measured.
const mostSites = 2000

// Equip returns mesh with the catalogue's systems on each link that has none
// of its own. In a mesh with no links at all, any two nodes may be linked.
//
// Links that no radio can make are left out, save the shortest of those
// without which the mesh would split: they get a system that allows no degree.
func (c Catalogue) Equip(mesh *topology.Graph) (*topology.Graph, error) {
	index := make(map[topology.NodeID]int, len(mesh.Nodes))
	for v, n := range mesh.Nodes {
		index[n.ID] = v
	}
	equipped := *mesh
	equipped.Links = nil
	parts, across := parts{}, c.sharedAcross()
	var tooLong []topology.Link
	consider := func(l topology.Link) {
		if len(l.Systems) == 0 {
			l.Systems = across(l.Distance)
		}
		if a, b := index[l.Source], index[l.Target]; len(l.Systems) > 0 {
			equipped.Links = append(equipped.Links, l)
			parts.join(a, b)
		} else if parts.find(a) != parts.find(b) {
			tooLong = append(tooLong, l)
		}
	}
	for _, l := range mesh.Links {
		if l.Distance == 0 && len(l.Systems) == 0 {
			var err error
			if l.Distance, err = distance(mesh.Nodes[index[l.Source]], mesh.Nodes[index[l.Target]]); err != nil {
				return nil, fmt.Errorf("the link from %q to %q has no distance, and %w", l.Source, l.Target, err)
			}
		}
		consider(l)
	}
	if len(mesh.Links) == 0 {
		if err := everyPair(mesh.Nodes, consider); err != nil {
			return nil, fmt.Errorf("the mesh has no links, and %w", err)
		}
	}
	slices.SortStableFunc(tooLong, func(a, b topology.Link) int { return cmp.Compare(a.Distance, b.Distance) })
	for _, l := range tooLong {
		if parts.join(index[l.Source], index[l.Target]) {
			l.Systems = []topology.System{outOfRange}
			equipped.Links = append(equipped.Links, l)
		}
	}
	return &equipped, nil
}

func everyPair(nodes []topology.Node, consider func(topology.Link)) error {
	if len(nodes) > mostSites {
		return fmt.Errorf("%d nodes are too many to try every pair; list the links, or keep to %d nodes", len(nodes), mostSites)
	}
	for i, b := range nodes {
		for _, a := range nodes[:i] {
			far, err := distance(a, b)
			if err != nil {
				return err
			}
			consider(topology.Link{Source: a.ID, Target: b.ID, Cost: 1, Distance: far})
		}
	}
	return nil
}

// distance is in the plane's own unit, or in metres along the Earth.
func distance(a, b topology.Node) (float64, error) {
	for _, n := range []topology.Node{a, b} {
		if n.Position == nil {
			return 0, fmt.Errorf("node %q has no coordinates", n.ID)
		}
	}
	if a.Position.Geographic != b.Position.Geographic {
		return 0, fmt.Errorf("only one of nodes %q and %q has a latitude and longitude", a.ID, b.ID)
	}
	return a.Position.Distance(*b.Position), nil
}

// parts holds, for each node, another of its connected part; the last of a chain names the part.
type parts map[int]int

func (p parts) find(v int) int {
	next, chained := p[v]
	if !chained {
		return v
	}
	p[v] = p.find(next)
	return p[v]
}

func (p parts) join(a, b int) (wereApart bool) {
	if a, b = p.find(a), p.find(b); a != b {
		p[max(a, b)] = min(a, b)
	}
	return a != b
}
