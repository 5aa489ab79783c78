package protocol

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// This file tells each link what it is to the trees, and acts on what the link then asks for or finds.

// vxlanOverhead wraps each frame in bridge mode.
const vxlanOverhead = 70

// watch sends the probes and trials that are due on a link.
func (n *Node) watch(l *link) {
	if l.Ended() || l.Dismissed() {
		return
	}
	var role neighbour.Role
	along := wire.Backbone
	if l.Up() {
		role.Parent, role.Child = n.relation(l)
		role.Onward = n.carriesOnward(l, role.Parent)
		along, role.Returns[neighbour.IPv6] = n.routesBack(l)
		role.Returns[neighbour.IPv4] = role.Returns[neighbour.IPv6] && n.hasIPv4
	}
	if n.config.Mode == wire.ModeBridge {
		role.Tunnel = vxlanOverhead
	}
	orders := l.Watch(role)
	if orders.Probe {
		p := l.Compose(orders.Worth)
		if p.Probe = (&wire.Probe{Sent: n.Now}); orders.News || !l.Up() && orders.Worth == neighbour.Repair {
			p.Announcements = n.table.Announcements()
		}
		n.table.Flush(l) // before another link takes its room in the budget
	}
	if orders.Large > 0 {
		n.table.Send(l, &wire.Packet{Probe: &wire.Probe{Sent: n.Now, Size: uint16(orders.Large)}, Size: orders.Large}, orders.Worth)
	}
	for family := range neighbour.Families {
		if orders.Echo[family] && (family == neighbour.IPv6 || n.hasIPv4) {
			n.table.SendEcho(l, adjacency.Echo{Family: family, Along: along}, orders.Worth)
		}
	}
}

func (n *Node) related(l *link) bool {
	parent, child := n.relation(l)
	return parent || child
}

// relation says whether the neighbour is a parent, and a child, in any tree.
func (n *Node) relation(l *link) (parent, child bool) {
	for _, t := range n.trees {
		parent = parent || t.Parent() == l
		child = child || t.subtree.IsChild(l)
	}
	return parent, child
}

// carriesOnward reports whether this router relies on the link for the traffic that is on it.
func (n *Node) carriesOnward(l *link, parent bool) bool {
	if forest := n.tree(wire.Forest); forest == nil || forest.Parent() == l || n.config.Mode == wire.ModeBridge {
		return parent && l.Active()
	}
	return (parent || n.shortcuts.Uses(l)) && l.Up() && n.Now < l.LocalUntil()
}

// routesBack finds a tree in which the neighbour sends this router's packets straight to it.
func (n *Node) routesBack(l *link) (along wire.Tree, found bool) {
	for _, t := range slices.Backward(n.routing()) {
		if t.Parent() == l && t.subtree.Accepted() || t.subtree.IsChild(l) {
			return t.kind, true
		}
	}
	return wire.Backbone, false
}

// greet sends the hellos that are due.
func (n *Node) greet() {
	for _, m := range n.table.Media {
		g, due := m.Greet()
		if !due {
			continue
		}
		for _, l := range n.table.Links {
			if l.Medium == m && l.Up() && (g.News && l.MissesNews() && n.related(l) || n.stopping != never) {
				l.Compose(neighbour.Repair).Announcements = n.table.Announcements()
			}
		}
		// A hello would renew the trust of a neighbour that missed the goodbye.
		if n.stopping == never {
			n.table.SendHello(m, g)
		}
	}
}
