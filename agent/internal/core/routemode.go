package core

import (
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/internal/wire"
)

// routeMode routes each router's prefixes, and keeps connections with the gateways by which they began.
type routeMode struct {
	node     *protocol.Node
	host     *host.View
	uplink   uplink.Verdict
	keeper   sticky.Keeper
	steering policy.Steering
	overlay  *overlay
	drain    *drain

	// The kernel's table of connections may be long, so one census is out at a time, and another may be wanted.
	counting, wanted bool
	// leaving means that the desired state sends users' packets out of the uplink, and
	// unswept that the flows from before must be forgotten once the kernel has it.
	leaving, unswept bool
}

func newRouteMode(node *protocol.Node, self wire.NodeID, overlay *overlay, drain *drain) *routeMode {
	return &routeMode{node: node, overlay: overlay, drain: drain, keeper: sticky.Keeper{Self: self}, uplink: uplink.Verdict{Grade: tree.GradeNone}}
}

func (r *routeMode) follow(_ clock.Instant, v *host.View) { r.host = v }

func (r *routeMode) setUplink(verdict uplink.Verdict) {
	r.unswept = r.unswept || r.leaving && r.uplink.Lacking&^verdict.Lacking != 0
	r.uplink = verdict
}

func (r *routeMode) step(now clock.Instant, out *Output) (changed bool) {
	if !r.host.Steers() {
		return false
	}
	gateway, lacking := r.node.Gateway()
	outcome := r.keeper.Step(now, sticky.Situation{
		Gateway: gateway, Lacking: lacking, Planned: gateway != 0 && gateway == r.node.PlannedGateway(),
		Failure: r.node.Failure(), Restless: r.node.Restless(), Open: r.uplink.Works() && (gateway == r.host.ID || !r.host.UplinkBackup), Idle: r.overlay.running && !r.overlay.busy(now),
	})
	r.steering = outcome.Steering
	out.wakeBy(outcome.Wake)
	for _, far := range outcome.Probes {
		r.overlay.probe(now, r.node, far, wire.Forest, out)
	}
	r.wanted = r.wanted || outcome.Count
	r.count(now, gateway == r.host.ID, out)
	return outcome.Changed
}

// count asks for a census if the keeper wants one, if the router has just become a gateway, or while it is a drained one.
func (r *routeMode) count(now clock.Instant, leaving bool, out *Output) {
	r.unswept, r.leaving = leaving && (r.unswept || !r.leaving), leaving
	r.wanted = r.drain.due(now, r.node.Drained() && r.host.IsGateway(), out) || r.wanted
	if sweep := r.unswept && r.node.Installed(); !r.counting && (r.wanted || sweep) {
		out.Census = r.keeper.Census(now, r.host.Settings)
		out.Census.Untranslated, r.unswept = sweep, r.unswept && !sweep
		r.counting, r.wanted = true, false
	}
}

func (r *routeMode) counted(census *sticky.Census) {
	r.counting = false
	r.keeper.Counted(census)
}

func (r *routeMode) fill(f *policy.Facts) {
	f.Steering = r.steering
	f.Steering.Refused = r.overlay.refused
}
