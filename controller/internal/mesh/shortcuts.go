package mesh

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// reach says which routers take part in shortcuts. With them turned off, none does.
func (m *Mesh) reach() map[topology.NodeID]planner.Reach {
	reach := map[topology.NodeID]planner.Reach{}
	if m.mode != wire.ModeRoute || m.settings.BackboneOnly {
		return reach
	}
	contested := m.contested()
	for _, n := range m.all() {
		if !n.Online || n.Report.Observing || !n.Report.Abilities.Has(wire.AbleToShortcut) {
			continue
		}
		var r planner.Reach
		if !contested[n] {
			r.Prefixes = len(n.Report.Prefixes)
		}
		for _, way := range n.share().Shortcuts {
			r.Ways = append(r.Ways, planner.Shortcut{To: m.label(way.To), Via: m.label(way.Via)})
		}
		reach[n.label] = r
	}
	return reach
}

// contested finds the routers with a prefix that holds another's. A shortcut to one would take the other's packets.
func (m *Mesh) contested() map[*node]bool {
	type claim struct {
		netip.Prefix
		owner *node
	}
	var claims, open []claim
	for _, n := range m.all() {
		for _, p := range n.Report.Prefixes {
			if n.Online {
				claims = append(claims, claim{p, n})
			}
		}
	}
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Or(a.Addr().Compare(b.Addr()), a.Bits()-b.Bits()) })
	contested := map[*node]bool{}
	for _, c := range claims {
		open = slices.DeleteFunc(open, func(wider claim) bool { return !wider.Contains(c.Addr()) })
		for _, wider := range open {
			if wider.owner != c.owner {
				contested[wider.owner], contested[c.owner] = true, contested[c.owner] || wider.Prefix == c.Prefix
			}
		}
		open = append(open, c)
	}
	return contested
}

// shortcutsOf keeps a node's ways through a repair, as agents fall back from a broken one by themselves.
func (m *Mesh) shortcutsOf(n *node, plans planner.Plans) (ways []wire.Shortcut) {
	if plans.Shortcuts == nil {
		return n.share().Shortcuts
	}
	prefixes := 0
	for _, way := range plans.Shortcuts[n.label] {
		// A report may have come since the planner counted.
		if to := m.nodes[unlabel(way.To)]; to != nil && prefixes+len(to.Report.Prefixes) <= wire.MaxShortcutPrefixes {
			ways, prefixes = append(ways, wire.Shortcut{To: to.ID, Via: unlabel(way.Via), Prefixes: to.Report.Prefixes}), prefixes+len(to.Report.Prefixes)
		}
	}
	slices.SortFunc(ways, func(a, b wire.Shortcut) int { return cmp.Compare(a.To, b.To) })
	return ways
}

func sameShortcuts(a, b []wire.Shortcut) bool {
	return slices.EqualFunc(a, b, func(x, y wire.Shortcut) bool {
		return x.To == y.To && x.Via == y.Via && slices.Equal(x.Prefixes, y.Prefixes)
	})
}

// shortcutTo is the next hop of the node's shortcut, if that is whole, as only then do agents use it.
func (n *node) shortcutTo(goal *node) (first wire.NodeID) {
	for hops := 0; n != goal; hops++ {
		i := slices.IndexFunc(n.share().Shortcuts, func(way wire.Shortcut) bool { return way.To == goal.ID })
		if i < 0 || hops > wire.MaxShortcuts || n.Report.Tried != n.share().ID {
			return 0
		}
		via := n.share().Shortcuts[i].Via
		if !n.linkedTo(via) || n.links[via].faulty {
			return 0
		}
		first, n = cmp.Or(first, via), n.links[via].other(n)
	}
	return first
}
