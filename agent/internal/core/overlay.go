package core

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// gatewayProbeSize is about the bytes of one, there and back.
	gatewayProbeSize = 400
	// overlayIdle is how long the overlay must carry only probes to count as idle.
	overlayIdle = time.Second
	// drainCount is how often a drained gateway counts its connections.
	drainCount = 2 * time.Second
)

// GatewayProbe is an echo through the overlay, to a gateway that may have some of the router's connections. It comes back along a tree.
type GatewayProbe struct {
	Gateway wire.NodeID
	Along   wire.Tree
	Answer  wire.Answer
}

// overlay carries connections to the gateways by which they began, in either mode.
type overlay struct {
	index   neighbour.InterfaceIndex
	running bool
	// refused means that the kernel cannot steer.
	refused bool
	// carried is its count of packets, with the probes since. It last rose by more at usedAt.
	carried uint32
	usedAt  clock.Instant
}

func (o *overlay) follow(v *host.View) {
	i := v.Named(driver.OverlayName)
	o.index, o.running = neighbour.InterfaceIndex(i.Index), i.Running
}

func (o *overlay) watch(now clock.Instant, reading traffic.Reading) {
	for _, p := range reading.Ports {
		if p.Counters != nil && p.Counters.Packets != o.carried && p.Index == o.index {
			o.carried, o.usedAt = p.Counters.Packets, now
		}
	}
}

func (o *overlay) busy(now clock.Instant) bool { return now-o.usedAt <= overlayIdle }

// probe reports whether one could be sent.
func (o *overlay) probe(now clock.Instant, node *protocol.Node, far wire.NodeID, along wire.Tree, out *Output) bool {
	if !o.running || o.refused || !node.SpendUpward(now, gatewayProbeSize, neighbour.Repair) {
		return false
	}
	o.carried++
	out.GatewayProbes = append(out.GatewayProbes, GatewayProbe{far, along, wire.Answer{Sent: now, Via: sticky.ProbeTag(far)}})
	return true
}

// drain counts the connections that a drained gateway still has.
type drain struct {
	drained bool
	countAt clock.Instant
	// translated is nil if they are not counted.
	translated *uint32
}

// due reports whether it is time for a census.
func (d *drain) due(now clock.Instant, drained bool, out *Output) (due bool) {
	if d.drained = drained; !drained {
		d.translated = nil
		return false
	}
	if due = now >= d.countAt; due {
		d.countAt = now + drainCount
	}
	out.wakeBy(d.countAt)
	return due
}

// SetCensus takes back the one that was asked for.
func (c *Core) SetCensus(census *sticky.Census) {
	if c.routed != nil {
		c.routed.counted(census)
	}
	if c.drain.drained && !c.IsRoot() && !census.Failed {
		c.drain.translated = &census.Translated
	}
}
