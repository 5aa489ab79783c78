package core

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/agent/internal/wireless"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Survey is a fresh list of the router's interfaces.
type Survey struct {
	Interfaces []driver.Interface
	// Audit rises whenever something may have undone what was applied.
	Audit uint64
}

// SetSurvey takes one.
func (c *Core) SetSurvey(now clock.Instant, s Survey) {
	c.kernel.audit = s.Audit
	c.setHost(now, c.host.Settings, s.Interfaces)
}

// Arrival is a packet, or the reason why a datagram was none.
type Arrival struct {
	From neighbour.Hop
	// Multicast means that it is for any neighbour, and Alone that it came by unicast all the same.
	Multicast, Alone bool
	Packet           *wire.Packet
	Err              error
	// KeyRequest is set, beside Err, if that is what the datagram was.
	KeyRequest *wire.KeyRequest
}

// Receive takes a datagram.
func (c *Core) Receive(now clock.Instant, in Arrival) {
	if c.overhear(now, in); in.Packet == nil {
		c.reporter.noteStranger(now, in)
		return
	}
	if in.Packet.AmongUsers() {
		if c.node.AcceptAmongUsers(in.From, in.Packet) {
			c.shares.Receive(now, in.From, in.Packet)
		}
		return
	}
	if c.node.Receive(now, in.From, in.Multicast, in.Packet); in.Alone {
		c.node.SetGreetedAlone(in.From)
	}
	if in.Packet.From != c.self || in.Packet.Answer == nil {
		return
	}
	if c.exits.ring.Answered(*in.Packet.Answer); c.routed != nil {
		c.routed.keeper.Answered(now, *in.Packet.Answer)
	}
}

// SetTraffic takes what has passed on the interfaces.
func (c *Core) SetTraffic(now clock.Instant, r traffic.Reading) {
	c.meter.Read(r, c.host, c.senders, func(hop neighbour.Hop, f neighbour.Frames) { c.node.SetFrames(now, hop, f) })
	c.gauge.Read(now, r, c.host, c.status.Links)
	c.overlay.watch(now, r)
}

// SetRadios takes what the radios know of the neighbours.
func (c *Core) SetRadios(now clock.Instant, reading wireless.Reading) {
	for _, i := range c.host.Mesh {
		view := reading.Views[i.Index]
		c.node.SetFigures(now, i.Index, view.Figures())
		for address, station := range view.Stations {
			// No event tells of a peer link that closes while its station stays.
			if was, known := c.wireless.Views[i.Index].Stations[address]; known && station.Unpeered && !was.Unpeered {
				c.SetDeparted(now, neighbour.Hop{Interface: i.Index, Address: address})
			}
		}
	}
	c.wireless = reading
}

// SetDeparted says that a radio has lost a station.
func (c *Core) SetDeparted(now clock.Instant, hop neighbour.Hop) { c.node.SetDeparted(now, hop) }

// SetUplink takes the verdict of the uplink's check.
func (c *Core) SetUplink(verdict uplink.Verdict) {
	if verdict.Serving != c.uplink.Serving {
		c.gauge.ForgetUplink()
	}
	if c.uplink = verdict; c.routed != nil {
		c.routed.setUplink(verdict)
	}
	c.kernel.stale = true
}

// ServingUplink names the interface by which users' packets leave whenever this router is their gateway. It is empty if it has no uplink.
func (c *Core) ServingUplink() string { return c.uplink.Serving }

// IsRoot reports whether the router is a root of the forest.
func (c *Core) IsRoot() bool {
	gateway, _ := c.node.Gateway()
	return gateway == c.self.ID
}

// SetUplinkRoundTrip says how long a probe took on the uplink that serves.
func (c *Core) SetUplinkRoundTrip(now clock.Instant, took time.Duration) {
	c.gauge.SetRoundTrip(now, took)
}

// Channel is how the control channel stands.
type Channel struct {
	Connected bool
	// Direct means that it uses the controller's own address, and no proxy.
	Direct bool
	// Problem says why the last attempt failed.
	Problem string
}

// SetChannel takes each change.
func (c *Core) SetChannel(now clock.Instant, channel Channel) {
	c.channel = channel
	c.portal.Record(now, channel)
	c.shares.SetConnected(now, channel.Connected)
}

// SetPlan takes the controller's latest.
func (c *Core) SetPlan(now clock.Instant, plan wire.Plan) {
	c.tried, plan.Revoked = plan.ID, c.keys.shun(plan.Revoked)
	c.node.SetPlan(now, plan)
}

// Source is a part of the edge that can find problems.
type Source uint8

const (
	FromSockets Source = iota
	FromSegments
	FromProxy
	FromCheckup
	FromHook
	sources
)

// SetProblems replaces those that one source has found.
func (c *Core) SetProblems(from Source, problems []string) { c.notices[from] = problems }
