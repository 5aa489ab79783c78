package mesh

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A gateway that fails within flapMemory hold-downs of its last failure is held twice as long.
	flapMemory   = 20
	maxDoublings = 4
)

// gateway follows a node's uplink.
type gateway struct {
	up, everUp bool
	// needed marks a drained gateway that serves on, as its part of the mesh has no other.
	needed    bool
	fell      time.Time
	doublings int
	heldUntil time.Time
	// presence follows whether the gateway may be given nodes.
	presence presence
}

func uplinkUp(r *wire.Report) bool { return r.Uplink != nil && r.Uplink.Up }

func capacity(r *wire.Report) float64 { return valueOr(r.Uplink, wire.Uplink{}).Capacity }

func (m *Mesh) hasUplink(n *node) bool {
	return m.mode == wire.ModeRoute && n.Online && uplinkUp(&n.Report)
}

// serves reports whether the node is a root of the forest.
func (m *Mesh) serves(n *node) bool { return n.gateway.up && !n.drained() }

func (n *node) drained() bool { return n.Choices.Drained && !n.gateway.needed }

func (g *gateway) held(now time.Time) bool { return g.up && now.Before(g.heldUntil) }

func (m *Mesh) followGateways(now time.Time) {
	for _, n := range m.all() {
		g := &n.gateway
		switch up := m.hasUplink(n); {
		case up == g.up:
		case !up:
			if g.doublings = min(g.doublings+1, maxDoublings); g.fell.IsZero() || now.Sub(g.fell) > flapMemory*m.settings.HoldDown {
				g.doublings = 0
			}
			g.up, g.fell = false, now
			m.record(now, api.EventGateway, []*node{n}, "gateway %s is down", n.name())
		case g.everUp:
			hold := m.settings.HoldDown << g.doublings
			g.up, g.heldUntil = true, now.Add(hold)
			m.record(now, api.EventGateway, []*node{n}, "gateway %s is back, and is held for %v", n.name(), hold)
		default:
			g.up, g.everUp = true, true
			m.record(now, api.EventGateway, []*node{n}, "gateway %s is up", n.name())
		}
	}
	for _, n := range m.all() {
		g := &n.gateway
		g.needed = n.indispensable()
		if !g.presence.follow(m.serves(n) && !g.held(now), now) {
			continue
		}
		reason := "gateway " + n.name() + " is out of service"
		if g.presence.is {
			reason = "gateway " + n.name() + " is in service"
		}
		m.schedule.want(rebalance, now, reason)
	}
}

func (n *node) indispensable() bool { return n.gateway.up && n.Choices.Drained && !reachesGateway(n) }

// connections counts those that still pass a drained gateway, or is nil if that is unknown.
func (n *node) connections() *uint32 {
	if !n.Online || !n.Choices.Drained || n.Report.Uplink == nil {
		return nil
	}
	return n.Report.Uplink.Connections
}

// followConnections tells the operator when a drained gateway may be switched off.
func (m *Mesh) followConnections(n *node, old *wire.Report, now time.Time) {
	was := valueOr(old.Uplink, wire.Uplink{}).Connections
	if is := n.connections(); is != nil && *is == 0 && (was == nil || *was > 0) {
		m.record(now, api.EventGateway, []*node{n}, "no connection passes the drained gateway %s any more", n.name())
	}
}

// reachesGateway reports whether the node has a path to a working gateway that is not drained.
func reachesGateway(start *node) bool {
	open, seen := []*node{start}, map[*node]bool{start: true}
	for i := 0; i < len(open); i++ {
		n := open[i]
		if n.gateway.up && !n.Choices.Drained {
			return true
		}
		for _, l := range n.links {
			if next := l.other(n); l.usable && !seen[next] {
				seen[next], open = true, append(open, next)
			}
		}
	}
	return false
}

func (m *Mesh) anyHeld(now time.Time) bool {
	return slices.ContainsFunc(m.all(), func(n *node) bool { return n.gateway.held(now) && m.serves(n) })
}
