package core

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/ring"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// exits is a gateway's part in the shared address, in bridge mode.
type exits struct {
	ring      ring.Ring
	referrals policy.Referrals
	// ready means that the kernel has the shared address.
	ready bool
}

// grade is how good a root of the forest the router would be.
func (c *Core) grade() tree.Grade {
	switch {
	case c.host.Mode == wire.ModeRoute || c.exits.ready:
		return c.uplink.Grade
	case c.shares.On() && !c.host.IsGateway():
		// The controller has found it to be the only way out. It needs a tree to poll, but holds no address, and so yields to any that does.
		return max(c.uplink.Grade, tree.GradeShaky)
	}
	return tree.GradeNone
}

// carries are the families whose connections are better kept here than begun again elsewhere.
func (c *Core) carries() (families wire.Families) {
	if !c.exits.ready || !c.uplink.Works() || c.host.UplinkBackup && !c.IsRoot() {
		return 0
	}
	families = wire.FamiliesOf(!c.uplink.Failing4, !c.uplink.Failing6)
	for i, network := range c.host.Carried() {
		if c.uplink.Lacking.Has(i) {
			families &^= wire.FamilyOf(network.Addr().Is6())
		}
	}
	return families
}

// stepExits comes after the main segment's step.
func (c *Core) stepExits(now clock.Instant, out *Output) {
	e := &c.exits
	if !c.host.HoldsSharedAddress() {
		e.referrals = policy.Referrals{}
		return
	}
	outcome := e.ring.Step(now, ring.Situation{
		Carries: c.carries(), Busy: c.overlay.busy(now),
		Probe: func(far wire.NodeID) bool { return c.overlay.probe(now, c.node, far, wire.Backbone, out) },
	})
	if out.wakeBy(outcome.Wake); outcome.Beacon {
		beacon := wire.Frame{Kind: wire.FrameBeacon, From: wire.Stamp{Peer: c.self, Sent: now}, Carries: outcome.Carries}
		out.Segments[0].Frames = append(slices.Clip(out.Segments[0].Frames), guard.Outgoing{Frame: beacon})
	}
	if !outcome.Equal(e.referrals) {
		e.referrals, c.kernel.stale = outcome.Referrals, true
	}
	if c.drain.due(now, c.node.Drained(), out) {
		out.Census = new(sticky.Keeper).Census(now, c.host.Settings)
	}
}

func (c *Core) exitProblems() (problems []string) {
	if len(c.host.Uplinks) > 0 && !c.host.IsGateway() && !c.shares.On() {
		problems = append(problems, checkup.IdleUplink)
	}
	for _, own := range c.host.Named(c.host.Bridge).Addresses {
		for _, shared := range c.host.GatewayAddresses {
			if own.Addr() == shared.Addr() {
				problems = append(problems, fmt.Sprintf("bridge %s has the gateways' address %s; give it another, as that belongs on %s at each gateway", c.host.Bridge, own.Addr(), driver.SharedName))
			}
		}
	}
	return problems
}
