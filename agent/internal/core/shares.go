package core

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/share"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// These are about the bytes of a gateway's [wire.Usages] with their acknowledgement, and of each router in them.
const usagesSize, usageSize = 200, 24

// Shaping is a state for the kernel's queues. It changes more often than an [Order], and so goes apart.
type Shaping struct {
	driver.Shaping
	// CallsFirst names the interfaces that lead to air which is full.
	CallsFirst []string
	// Uplink is the index of a line that is being shared, or zero. Audit is the survey's.
	Uplink int
	Audit  uint64
}

// Shaped is the outcome, and zero if all is well.
type Shaped struct {
	Refusal string
	// OwnersEgress and OwnersIngress are the kinds of qdisc that somebody else has put on the uplink.
	OwnersEgress, OwnersIngress string
}

// shares joins the sharer to the rest.
type shares struct {
	*share.Sharer
	shaped Shaped
	// below is the subtree of the forest as last ordered, and stale means that the kernel's queues have yet to follow that order.
	below map[netip.Prefix]neighbour.Hop
	stale bool
}

// SetSharing takes the controller's.
func (c *Core) SetSharing(sharing wire.Sharing) {
	if was := c.shares.On(); sharing.On != was {
		c.pending.FairShares = &sharing.On
	}
	c.shares.SetSharing(sharing)
}

// SetCeilings takes the controller's.
func (c *Core) SetCeilings(now clock.Instant, ceilings wire.Ceilings) {
	c.shares.SetCeilings(now, ceilings)
}

// SetShaped takes each change in how the kernel's queues fare.
func (c *Core) SetShaped(result Shaped) { c.shares.shaped = result }

// sharedLine is the uplink, if users' packets leave by it.
func (c *Core) sharedLine() (line share.Line, serving bool) {
	if !c.IsRoot() {
		return line, false
	}
	shaped := c.shares.shaped
	return share.Line{
		Index: c.host.Named(c.ServingUplink()).Index, Capacity: c.host.UplinkCapacity, Reserve: c.uplink.Reserve,
		OwnerShapesDown: shaped.OwnersIngress != "", OwnerShapesUp: shaped.OwnersEgress != "",
	}, true
}

// stepShares goes before the node's step, which sends its polls.
func (c *Core) stepShares(now clock.Instant, out *Output) (wake clock.Instant) {
	line, serving := c.sharedLine()
	outcome := c.shares.Step(now, share.Situation{Serving: serving, Line: line})
	c.shares.stale = c.shares.stale || outcome.Changed
	c.gauge.SetShared(c.shares.enforced())
	if u := outcome.Usages; u != nil && c.channel.Connected &&
		(c.channel.Direct || c.node.SpendUpward(now, usagesSize+usageSize*len(u.Routers), neighbour.Doubt)) {
		out.Usages = u
	}
	return outcome.Wake
}

func (c *Core) shape() *Shaping {
	s := &c.shares
	if !s.stale || c.plane == nil {
		return nil
	}
	s.stale = false
	shaping := &Shaping{Shaping: s.Shaping(c.host, s.below), CallsFirst: s.CallsFirst(c.host), Audit: c.kernel.audit}
	if line, _ := c.sharedLine(); s.On() {
		shaping.Uplink = line.Index
	}
	return shaping
}

// enforced is what the kernel holds the line to.
func (s *shares) enforced() wire.Traffic {
	if s.shaped.Refusal != "" {
		return wire.Traffic{}
	}
	return s.LineRates()
}

func (s Shaped) ownersQueue() string { return cmp.Or(s.OwnersEgress, s.OwnersIngress) }

// String is for `copse-agent status`. It is empty if there is nothing to say.
func (s *shares) String() string {
	way := func(mbit float64, owners string) string {
		switch {
		case owners != "":
			return "left to the owner's qdisc, " + owners
		case mbit == 0:
			return "not limited"
		}
		return fmt.Sprintf("shared at %.3g Mbit/s", mbit)
	}
	if rates := s.LineRates(); s.Serving() {
		return fmt.Sprintf("downloads on the line are %s; uploads are %s", way(rates.In, s.shaped.OwnersIngress), way(rates.Out, s.shaped.OwnersEgress))
	}
	if up := s.Ceiling().Up; up > 0 {
		return fmt.Sprintf("uploads are held to %.3g Mbit/s, as the air is full", up)
	}
	return ""
}
