package mesh

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

func (m *Mesh) apiID(id wire.NodeID) api.NodeID { return api.NodeID(m.label(id)) }

// inSync trusts no report from before the controller started.
func (m *Mesh) inSync(n *node) bool {
	if !n.Online || n.Share == nil || n.firstHeard.IsZero() {
		return false
	}
	follows := func(planned wire.Placement, actual wire.Position) bool {
		return planned.Root == 0 || planned.Root == actual.Root && planned.Parent == actual.Parent
	}
	return n.Report.Observing || n.Report.Applied == n.Share.ID && follows(backboneOf(n)) && follows(forestOf(n))
}

// Status describes the mesh as it was last advanced.
func (m *Mesh) Status(now time.Time) *api.Status {
	s := &api.Status{
		Version: version.String(), Mode: string(m.mode), Plan: m.plan(), Problems: m.problems(now),
		Nodes: make([]api.Node, 0, len(m.nodes)), Gateways: m.gateways(now),
		Objectives: m.objectives(),
	}
	routers := m.byName()
	s.HeldBack = m.heldBack(routers)
	problems := map[api.NodeID][]string{}
	for _, p := range s.Problems {
		for _, id := range p.Nodes {
			problems[id] = append(problems[id], p.Text)
		}
	}
	for _, n := range routers {
		described := m.describe(n)
		described.Problems = append([]string{}, problems[described.ID]...)
		s.Nodes = append(s.Nodes, described)
	}
	s.Settled = s.Online() > 0 && !m.Busy() && !m.anyHeld(now) &&
		!slices.ContainsFunc(s.Nodes, func(n api.Node) bool { return n.Online && !n.InSync })
	return s
}

func (m *Mesh) objectives() api.Objectives {
	inForce := api.Objectives{Backbone: aimOf(m.settings.Backbone.Objective, m.settings.Backbone.Planner)}
	if m.mode == wire.ModeRoute {
		inForce.Forest = aimOf(m.settings.Forest.Objective, m.settings.Forest.Planner)
	}
	return inForce
}

func aimOf(objective, program string) string {
	if program != "" {
		return "program " + filepath.Base(program)
	}
	return objective
}

func (m *Mesh) byName() []*node {
	return slices.SortedStableFunc(slices.Values(m.all()), func(a, b *node) int { return compareNames(a.Report.Name, b.Report.Name) })
}

// compareNames puts n9 before n10.
func compareNames(a, b string) int {
	stemA, stemB := strings.TrimRight(a, "0123456789"), strings.TrimRight(b, "0123456789")
	return cmp.Or(cmp.Compare(stemA, stemB), len(a)-len(b), cmp.Compare(a, b))
}

func (m *Mesh) describe(n *node) api.Node {
	r, share := &n.Report, n.share()
	choice := func(planned, actual wire.NodeID) api.Choice {
		if !n.Online {
			return api.Choice{}
		}
		return api.Choice{Planned: m.apiID(planned), Actual: m.apiID(actual)}
	}
	number := func(id wire.PlanID) uint64 {
		if id.Series != m.meta.Series {
			return 0
		}
		return id.Number
	}
	d := api.Node{
		ID: api.NodeID(n.label), Name: cmp.Or(r.Name, string(n.label)), Address: wire.NodeAddress(m.network, n.ID), Version: r.Version,
		Online: n.Online, Connected: n.connected && n.Online, Observing: r.Observing, Portal: r.Portal,
		Role: string(wire.RoleDetached), PlannedRole: string(share.Role),
		Backbone: choice(share.Backbone.Parent, r.Backbone.Parent),
		Forest:   choice(share.Forest.Parent, r.Forest.Parent),
		Gateway:  choice(share.Forest.Root, r.Forest.Root),
		Plan:     share.ID.Number, TriedPlan: number(r.Tried), AppliedPlan: number(r.Applied), InSync: m.inSync(n),
		Drained: n.Choices.Drained, Revoked: n.Choices.Revoked, Pending: n.standing() == rekey.Pending, PinnedTo: m.apiID(n.Choices.PinnedTo), NeverBridge: m.neverBridges(n),
		Prefixes: m.prefixes(n), Links: make([]api.Link, len(r.Links)), Traffic: n.measured(r.Clients),
	}
	if n.Online && slices.Contains([]wire.Role{wire.RoleRoot, wire.RoleRelay, wire.RoleLeaf}, r.Role) {
		d.Role = string(r.Role)
	}
	for i, l := range r.Links {
		d.Links[i] = m.describeLink(n, l)
	}
	m.describeRouter(&d, n)
	return d
}

func (m *Mesh) prefixes(n *node) []netip.Prefix {
	accepted := append([]netip.Prefix{}, n.Report.Prefixes...)
	return slices.DeleteFunc(accepted, func(p netip.Prefix) bool { return !wire.Within(m.ranges, p) })
}

func (m *Mesh) gateways(now time.Time) []api.Gateway {
	planned, actual := map[wire.NodeID]int{}, map[wire.NodeID]int{}
	gateways := []api.Gateway{}
	for _, n := range m.all() {
		if n.Online {
			planned[n.share().Forest.Root]++
			actual[n.Report.Forest.Root]++
		}
	}
	for _, n := range m.all() {
		if n.Report.Uplink == nil || m.mode != wire.ModeRoute {
			continue
		}
		state := api.GatewayUp
		switch {
		case !n.gateway.up:
			state = api.GatewayDown
		case n.drained():
			state = api.GatewayDrained
		case n.gateway.held(now):
			state = api.GatewayHeld
		}
		gateways = append(gateways, api.Gateway{
			ID: api.NodeID(n.label), Name: n.Report.Name, State: state, Capacity: m.capacity(n),
			PlannedLoad: planned[n.ID], ActualLoad: actual[n.ID], Traffic: n.measured(n.Report.Uplink.Traffic),
			EstimatedCapacity: n.Report.Uplink.Estimate, Full: n.Online && n.Report.Uplink.Full, Connections: n.connections(),
		})
	}
	slices.SortStableFunc(gateways, func(a, b api.Gateway) int { return compareNames(a.Name, b.Name) })
	return gateways
}
