// Package core is all that an agent decides. One versioned settings value and events go in; one kernel
// state, datagrams and a report come out. It is pure: it is told the time, and touches no kernel, socket or file.
//
// An event only records what happened. [Core.Step] must be called after events, and at the time that it asks for.
package core

import (
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/share"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// Config is fixed for the life of a [Core].
type Config struct {
	Boot  wire.BootID
	Key   wire.PrivateKey
	Token wire.Token
	// Stored is what an earlier run was granted, or zero.
	Stored wire.Grant
	// Crashed says that an earlier run left its state in the kernel.
	Crashed bool
	// Echoes4 says that echoes can be sent in IPv4.
	Echoes4 bool
	// FairShares is what an earlier run was last given in [Output.FairShares].
	FairShares bool
	Remote     Remote
}

// Output is what a step asks of the edge, in the order in which that should be done. A nil field asks nothing.
type Output struct {
	// Host is a new view of the router, or of the settings.
	Host *host.View
	// Grant is to be put in force, stored, and then given to [Core.SetStored].
	Grant   *Grant
	Order   *Order
	Shaping *Shaping
	// FairShares is a change in whether the mesh has them. It is to be stored.
	FairShares *bool
	// Proven is to be stored, and then given to [Core.SetProven].
	Proven *Proven

	Datagrams []protocol.Datagram
	// Carried has a new view from each segment that the router has or relays, the main one first.
	Carried       []*host.View
	Segments      []SegmentOutput
	GatewayProbes []GatewayProbe
	// KeyLetters go to neighbours, and KeyRequests to the controller.
	KeyLetters  []rekey.Letter[neighbour.Hop]
	KeyRequests []wire.KeyRequest

	// Census is to be taken, and given to [Core.SetCensus].
	Census *sticky.Census
	Report *wire.Report
	Usages *wire.Usages
	// Proxy is the router through which the controller can be reached; zero leaves that as it is.
	Proxy wire.NodeID
	Wake  clock.Instant
}

func (o *Output) wakeBy(at clock.Instant) { o.Wake = min(o.Wake, at) }

// dataplane is how users' packets are carried: in route mode, or in bridge mode.
type dataplane interface {
	// follow takes a new view of the router.
	follow(now clock.Instant, v *host.View)
	// step reports whether its part of the facts has changed.
	step(now clock.Instant, out *Output) (changed bool)
	fill(*policy.Facts)
}

// Core is not safe for concurrent use.
type Core struct {
	config Config
	self   wire.Peer
	// host holds the settings too. It is all that any part knows of them.
	host *host.View
	node *protocol.Node
	// status is as of the last step.
	status  protocol.Status
	senders []protocol.Sender

	// plane is routed or segments, and the other is nil. An observer has neither.
	plane    dataplane
	routed   *routeMode
	segments *segments

	exits   exits
	overlay overlay
	drain   drain

	kernel   kernel
	keys     keys
	portal   portal
	trials   trials
	reporter reporter
	meter    traffic.Meter
	gauge    traffic.Gauge
	shares   shares
	wireless wireless.Reading
	uplink   uplink.Verdict
	channel  Channel
	// unstored is why the assignment is not on flash. Exposed follows from the host.
	unstored error
	exposed  bool
	// notices are the problems that the edge has found, by source.
	notices [sources][]string
	// tried is the plan last received, and applied the last that was followed.
	tried, applied wire.PlanID
	// pending is what events have asked of the next step.
	pending Output
}

// New returns the core of an agent at instant zero, which has yet to see its router. The settings must have passed their check.
func New(config Config, s *settings.Settings) (*Core, error) {
	c := &Core{config: config, self: wire.Peer{ID: s.ID, Boot: config.Boot}, host: host.Read(s, nil), uplink: uplink.Verdict{Grade: tree.GradeNone}}
	c.node = protocol.New(protocol.Config{Self: c.self, Mode: s.Mode, Network: s.Network, Observe: s.Observe, Crashed: config.Crashed}, protocolSettings(s))
	c.trials.reported = wire.Remote{Refused: config.Remote.Resolve == nil, Kept: config.Remote.Kept}
	c.shares.Sharer = share.New(s.ID, c.node, &c.gauge, config.FairShares)
	switch {
	case s.Observe:
	case s.Mode == wire.ModeBridge:
		c.segments = newSegments(c.node, c.self, config.Crashed)
		c.plane, c.exits.ring.Self = c.segments, s.ID
	default:
		c.routed = newRouteMode(c.node, s.ID, &c.overlay, &c.drain)
		c.plane = c.routed
	}
	c.setHost(0, s, nil)
	return c, c.openKeys()
}

func protocolSettings(s *settings.Settings) protocol.Settings {
	return protocol.Settings{Ranges: s.UserRanges(), Prefixes: s.Prefixes, NeverRelay: s.NeverRelay, Segments: s.SegmentNames()}
}

// Configure replaces the operator's settings, unless they do not fit each other. Each must have passed its own check.
func (c *Core) Configure(now clock.Instant, local settings.Local) error {
	next := c.host.Next(func(s *settings.Settings) {
		s.Local = local
		s.SetRanges(s.Ranges)
	})
	if err := next.Check(); err != nil {
		return err
	}
	c.setHost(now, next, c.host.All)
	return nil
}

// setHost is the one path by which a change of the settings or of the router reaches each part.
func (c *Core) setHost(now clock.Instant, s *settings.Settings, interfaces []driver.Interface) {
	if s != c.host.Settings {
		c.node.Configure(now, protocolSettings(s))
	}
	c.host = host.Read(s, interfaces)
	c.exposed = isExposed(c.host)
	c.node.SetInterfaces(now, c.host.Mesh)
	c.node.SetIPv4(c.config.Echoes4 && s.Serves(false) && c.host.OwnAddress(false).IsValid())
	c.overlay.follow(c.host)
	c.exits.ready = s.HoldsSharedAddress() && c.host.Named(driver.SharedName).Running
	if c.plane != nil {
		c.plane.follow(now, c.host)
	}
	c.pending.Host, c.kernel.stale = c.host, true
}

// Step acts on all that has happened. What it returns is valid until the next call to the core.
func (c *Core) Step(now clock.Instant) Output {
	c.shutGuests(now)
	out := c.pending
	c.pending = Output{}
	pollAt := c.stepShares(now, &out)
	c.node.SetUplink(c.grade(), c.uplink.Lacking)
	out.Datagrams, out.Wake = c.node.Step(now)
	out.wakeBy(pollAt)
	if c.plane != nil && c.plane.step(now, &out) {
		c.kernel.stale = true
	}
	c.stepExits(now, &out)
	out.Order = c.order()
	out.Shaping = c.shape()

	c.status, c.senders = c.node.Status(), c.node.AppendSenders(c.senders[:0])
	if out.Proxy = c.status.Proxy; c.status.FollowsPlan && c.kernel.err == nil {
		c.applied = c.tried
	}
	if c.reclassify(now) {
		out.wakeBy(now)
	}
	c.carryKeyRequests(now, &out)
	c.stepTrial(now, &out)
	c.publish(now, &out)
	return out
}

// reclassify reports whether the router has become more or less fit to be the backbone's root.
func (c *Core) reclassify(now clock.Instant) bool {
	was := c.portal.Class
	if s := c.status; c.host.IsPortal() {
		c.portal.Update(now, standing{Root: s.Role == wire.RoleRoot, Alone: s.Alone, Served: s.Proxy != 0 && s.Proxy != c.self.ID})
	} else {
		c.portal = portal{}
	}
	c.node.SetClass(c.portal.Class)
	return c.portal.Class != was
}

// Senders are those of the last step. InUse reports whether users' frames are on any link, so that readings should come often.
func (c *Core) Senders() (_ []protocol.Sender, inUse bool) { return c.senders, c.node.InUse() }

// Stop starts saying goodbye to the neighbours.
func (c *Core) Stop(now clock.Instant) { c.node.Stop(now) }

// Stopped reports whether they all know.
func (c *Core) Stopped() bool { return c.node.Stopped() }
