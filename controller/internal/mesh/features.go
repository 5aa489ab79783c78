package mesh

import (
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// heldBack lists the features that some online routers are too old for.
func (m *Mesh) heldBack(routers []*node) []api.HeldBack {
	held := []api.HeldBack{}
	for _, f := range wire.Features {
		if f.Mode != "" && f.Mode != m.mode {
			continue
		}
		var lacking []api.NodeID
		for _, n := range routers {
			if n.Online && !n.Report.Abilities.Has(f.Ability) && (!f.GatewaysOnly || n.Report.Uplink != nil) {
				lacking = append(lacking, api.NodeID(n.label))
			}
		}
		if len(lacking) > 0 {
			held = append(held, api.HeldBack{Feature: f.Name, Nodes: lacking})
		}
	}
	return held
}
