package core

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// gatewayProbeSize is about the bytes of one, there and back.
	gatewayProbeSize = 400
	// drainCount is how often a drained gateway counts its connections.
	drainCount = 2 * time.Second
	// overlayIdle is how long the overlay must carry only probes to count as idle.
	overlayIdle = time.Second
)

// GatewayProbe is an echo through the overlay, to a gateway that still has some of the router's connections.
type GatewayProbe struct {
	Gateway wire.NodeID
	Answer  wire.Answer
}

// routeMode routes each router's prefixes, and keeps connections with the gateways by which they began.
type routeMode struct {
	node     *protocol.Node
	host     *host.View
	uplink   uplink.Verdict
	keeper   sticky.Keeper
	steering policy.Steering
	// refused means that the kernel cannot steer.
	refused bool

	// carried is the overlay's count of packets, with the probes since. It last rose by more at usedAt.
	carried uint32
	usedAt  clock.Instant

	// The kernel's table of connections may be long, so one census is out at a time, and another may be wanted.
	counting, wanted bool
	// leaving means that the desired state sends users' packets out of the uplink, and
	// unswept that the flows from before must be forgotten once the kernel has it.
	leaving, unswept bool
	drained          bool
	countAt          clock.Instant
	// translated counts a drained gateway's connections; nil if they are not counted.
	translated *uint32
}

func newRouteMode(node *protocol.Node, self wire.NodeID) *routeMode {
	return &routeMode{node: node, keeper: sticky.Keeper{Self: self}, uplink: uplink.Verdict{Grade: tree.GradeNone}}
}

func (r *routeMode) follow(_ clock.Instant, v *host.View) { r.host = v }

func (r *routeMode) setUplink(verdict uplink.Verdict) {
	r.unswept = r.unswept || r.leaving && r.uplink.Lacking&^verdict.Lacking != 0
	r.uplink = verdict
}

func (r *routeMode) watchOverlay(now clock.Instant, reading traffic.Reading) {
	for _, p := range reading.Ports {
		if p.Counters != nil && p.Counters.Packets != r.carried && r.host.Indexed(p.Index).Name == driver.OverlayName {
			r.carried, r.usedAt = p.Counters.Packets, now
		}
	}
}

func (r *routeMode) step(now clock.Instant, out *Output) (changed bool) {
	if !r.host.Steers() {
		return false
	}
	gateway, lacking := r.node.Gateway()
	running := r.host.Named(driver.OverlayName).Running
	outcome := r.keeper.Step(now, sticky.Situation{
		Gateway: gateway, Lacking: lacking, Planned: gateway != 0 && gateway == r.node.PlannedGateway(),
		Failure: r.node.Failure(), Restless: r.node.Restless(), Open: r.uplink.Works() && (gateway == r.host.ID || !r.host.UplinkBackup), Idle: running && now-r.usedAt > overlayIdle,
	})
	r.steering = outcome.Steering
	out.wakeBy(outcome.Wake)
	for _, far := range outcome.Probes {
		if running && !r.refused && r.node.SpendUpward(now, gatewayProbeSize, neighbour.Repair) {
			r.carried++
			out.GatewayProbes = append(out.GatewayProbes, GatewayProbe{far, wire.Answer{Sent: now, Via: sticky.ProbeTag(far)}})
		}
	}
	r.wanted = r.wanted || outcome.Count
	r.count(now, gateway == r.host.ID, out)
	return outcome.Changed
}

// count asks for a census if the keeper wants one, if the router has just become a gateway, or while it is a drained one.
func (r *routeMode) count(now clock.Instant, leaving bool, out *Output) {
	r.unswept, r.leaving = leaving && (r.unswept || !r.leaving), leaving
	if r.drained = r.node.Drained() && r.host.IsGateway(); !r.drained {
		r.translated = nil
	} else {
		if now >= r.countAt {
			r.wanted, r.countAt = true, now+drainCount
		}
		out.wakeBy(r.countAt)
	}
	if sweep := r.unswept && r.node.Installed(); !r.counting && (r.wanted || sweep) {
		out.Census = r.keeper.Census(now, r.host.Settings)
		out.Census.Untranslated, r.unswept = sweep, r.unswept && !sweep
		r.counting, r.wanted = true, false
	}
}

func (r *routeMode) counted(census *sticky.Census) {
	r.counting = false
	if r.keeper.Counted(census); r.drained && !r.leaving && !census.Failed {
		r.translated = &census.Translated
	}
}

func (r *routeMode) fill(f *policy.Facts) {
	f.Steering = r.steering
	f.Steering.Refused = r.refused
}
