package mesh

import "github.com/copse-mesh/copse/internal/wire"

// owedNames returns the names of a router's neighbours and roots, if its
// connection lacks any of them. A neighbour that comes and goes costs one message.
func (m *Mesh) owedNames(n *node) *wire.Names {
	if !n.Report.Abilities.Has(wire.AbleToName) || n.namesChecked == m.renamings+1 {
		return nil
	}
	n.namesChecked = m.renamings + 1
	names, news := wire.Names{}, false
	add := func(id wire.NodeID) {
		if other := m.nodes[id]; other != nil && other != n && other.Report.Name != "" && names.Of(id) == "" {
			names, news = append(names, wire.Name{ID: id, Name: other.Report.Name}), news || n.names.Of(id) != other.Report.Name
		}
	}
	add(n.Report.Backbone.Root)
	add(n.Report.Forest.Root)
	for _, l := range n.Report.Links {
		add(l.Neighbour)
	}
	if !news {
		return nil
	}
	for _, known := range n.names {
		if len(names) < wire.MaxNames {
			add(known.ID)
		}
	}
	n.names = names
	return &names
}

// followName notes that a report may call for names: the router's own may be new, or its neighbours.
func (m *Mesh) followName(n *node, old *wire.Report) {
	if n.namesChecked = 0; old.Name != n.Report.Name {
		m.renamings++
	}
}
