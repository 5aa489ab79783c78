package snapshot

import (
	"cmp"
	"net"
	"net/netip"
	"path/filepath"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/diagnose"
	"github.com/copse-mesh/copse/controller/internal/fleet"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/shares"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

// Status describes every router beside its plan.
func (s *Snapshot) Status() *api.Status {
	m := s.mesh
	routers := m.ByName()
	status := &api.Status{
		Version: version.String(), Mode: string(m.Mode), Plan: m.Plan(), Problems: diagnose.Problems(m, &s.notices),
		Nodes: make([]api.Node, 0, len(routers)), Gateways: gateways(m), Objectives: objectives(m), HeldBack: heldBack(m, routers), Rollout: fleet.Progress(m),
		Cuts: cuts(m), BrokenLinks: brokenLinks(m),
	}
	problems := map[api.NodeID][]string{}
	for _, p := range status.Problems {
		for _, id := range p.Nodes {
			problems[id] = append(problems[id], p.Text)
		}
	}
	lines, hasForest := shares.LinesOf(m), len(status.Gateways) > 0
	for _, r := range routers {
		described := describe(m, r)
		if hasForest && r.Online {
			described.ForestRole = forestRole(r)
		}
		described.Share = describeShare(m, r, lines)
		described.Problems = append([]string{}, problems[described.ID]...)
		status.Nodes = append(status.Nodes, described)
	}
	status.Settled = status.Online() > 0 && !m.Planning && !m.AnyGatewayHeld() &&
		!slices.ContainsFunc(routers, func(r *model.Router) bool { return r.Online && !r.InSync() })
	status.Health = health(m, status)
	return status
}

func objectives(m *model.Mesh) api.Objectives {
	name := func(objective, program string) string {
		if program != "" {
			return "program " + filepath.Base(program)
		}
		return objective
	}
	inForce := api.Objectives{Backbone: name(m.Settings.Backbone.Objective, m.Settings.Backbone.Planner)}
	if m.HasForest() {
		inForce.Forest = name(m.Settings.Forest.Objective, m.Settings.Forest.Planner)
	}
	return inForce
}

func describe(m *model.Mesh, r *model.Router) api.Node {
	report, share := &r.Report, r.ShareOrNone()
	number := func(id wire.PlanID) uint64 {
		if id.Series != m.Meta.Series {
			return 0
		}
		return id.Number
	}
	d := api.Node{
		ID: api.NodeID(r.Label), Name: cmp.Or(report.Name, string(r.Label)), Address: wire.NodeAddress(m.Network, r.ID), Version: report.Version,
		Online: r.Online, OutOfReach: r.OutOfReach, Connected: r.Connected && r.Online, Observing: report.Observing, Portal: report.Portal,
		Role: string(wire.RoleDetached), PlannedRole: string(share.Role),
		Plan: share.ID.Number, TriedPlan: number(report.Tried), AppliedPlan: number(report.Applied), InSync: r.InSync(),
		Drained: r.Choices.Drained, Revoked: r.Choices.Revoked, Pending: r.Standing() == rekey.Pending,
		PinnedTo: apiID(m, r.Choices.PinnedTo), NeverBridge: m.NeverRelays(r), Settings: fleet.Words(report.Remote.Kept),
		Prefixes: slices.DeleteFunc(append([]netip.Prefix{}, report.Prefixes...), func(p netip.Prefix) bool { return !wire.Within(m.Ranges, p) }),
		Links:    make([]api.Link, len(report.Links)), Traffic: traffic(r, report.Clients), FirstSeen: r.FirstSeen, LastSeen: r.LastSeen,
	}
	if r.Online {
		d.Backbone, d.Forest = parents(m, r, model.Backbone), parents(m, r, model.Forest)
		d.Gateway = api.Choice{Planned: apiID(m, share.Forest.Root), Actual: apiID(m, report.Forest.Root)}
		if slices.Contains([]wire.Role{wire.RoleRoot, wire.RoleRelay, wire.RoleLeaf}, report.Role) {
			d.Role = string(report.Role)
		}
		if m.Mode == wire.ModeBridge && r.Can(wire.AbleToListClients) && !report.Observing {
			d.Clients = new(int(report.Hosts))
		}
		if !r.Booted.IsZero() {
			d.Uptime = max(1, int64(m.Now.Sub(r.Booted).Seconds()))
		}
	} else {
		d.Backbone.Last, d.Forest.Last, d.Gateway.Last = apiID(m, report.Backbone.Parent), apiID(m, report.Forest.Parent), apiID(m, report.Forest.Root)
	}
	for i := range report.Links {
		d.Links[i] = describeView(m, r, &report.Links[i])
	}
	if set := m.Override(r).Position; set != nil {
		d.Position = &api.Position{Latitude: set.Y, Longitude: set.X}
	} else if own := cmp.Or(report.Location, r.Place); own != nil {
		d.Position = &api.Position{Latitude: own.Latitude, Longitude: own.Longitude}
	}
	d.LANs, d.Replaces = describeLANs(r), replaced(r)
	for _, i := range report.Interfaces {
		described := api.Interface{Name: i.Name, Frequency: int(i.Frequency), Speed: int(i.Speed)}
		if i.MAC != ([6]byte{}) {
			described.MAC = net.HardwareAddr(i.MAC[:]).String()
		}
		d.Interfaces = append(d.Interfaces, described)
	}
	return d
}

func forestRole(r *model.Router) string {
	isChild := func(l *model.Link) bool { return l.Usable && l.Other(r).Report.Forest.Parent == r.ID }
	switch {
	case r.Report.Forest.Root == 0:
		return "detached"
	case r.Report.Forest.Root == r.ID:
		return "gateway"
	case slices.ContainsFunc(r.Links, isChild):
		return "relay"
	}
	return "leaf"
}

func parents(m *model.Mesh, r *model.Router, t model.Tree) api.Choice {
	choice := api.Choice{Planned: apiID(m, r.Planned(t).Parent), Actual: apiID(m, r.Actual(t).Parent), PlannedLink: plannedLink(r, r.Planned(t))}
	if l := r.ActualLink(t); l != nil {
		choice.ActualLink = api.LinkID(l.Label)
	}
	return choice
}

// traffic is nil from an agent that does not count it, or whose count is stale.
func traffic(r *model.Router, t wire.Traffic) *api.Traffic {
	if !r.Measured(t) {
		return nil
	}
	return &api.Traffic{In: t.In, Out: t.Out}
}

func gateways(m *model.Mesh) []api.Gateway {
	planned, actual := map[wire.NodeID]int{}, map[wire.NodeID]int{}
	for _, r := range m.Routers {
		if r.Online {
			planned[r.Planned(model.Forest).Root]++
			actual[r.Report.Forest.Root]++
		}
	}
	gateways := []api.Gateway{}
	for _, r := range m.Routers {
		uplink := r.Report.Uplink
		if !m.IsGateway(r) {
			continue
		}
		state := api.GatewayUp
		switch {
		case r.Unreachable():
			state = api.GatewayUnreachable
		case !r.Gateway.Up:
			state = api.GatewayDown
		case uplink.Lossy:
			state = api.GatewayLossy
		case r.Drained():
			state = api.GatewayDrained
		case r.Gateway.Outranked:
			state = api.GatewayIdle
		case r.Gateway.Held(m.Now):
			state = api.GatewayHeld
		}
		gateways = append(gateways, api.Gateway{
			ID: api.NodeID(r.Label), Name: r.Report.Name, State: state, Backup: uplink.Backup, Capacity: m.UplinkCapacity(r),
			PlannedLoad: planned[r.ID], ActualLoad: actual[r.ID], Traffic: traffic(r, uplink.Traffic),
			EstimatedCapacity: uplink.Estimate, Full: r.Online && uplink.Full, Connections: r.Connections(),
		})
	}
	slices.SortStableFunc(gateways, func(a, b api.Gateway) int { return model.CompareNames(a.Name, b.Name) })
	return gateways
}

// heldBack lists the features that some online routers are too old for.
func heldBack(m *model.Mesh, routers []*model.Router) []api.HeldBack {
	held := []api.HeldBack{}
	for _, f := range wire.Features {
		if f.Mode != "" && f.Mode != m.Mode {
			continue
		}
		var lacking []api.NodeID
		for _, r := range routers {
			if r.Online && !r.Can(f.Ability) && (!f.GatewaysOnly || r.Report.Uplink != nil) {
				lacking = append(lacking, api.NodeID(r.Label))
			}
		}
		if len(lacking) > 0 {
			held = append(held, api.HeldBack{Feature: f.Name, Nodes: lacking})
		}
	}
	return held
}
