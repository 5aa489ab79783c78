package core

import (
	"errors"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Order is a state for the kernel. Each is answered with at least one [Installed].
type Order struct {
	policy.State
	// Serial counts the orders from 1. Revision is the protocol's, Version the settings' and Audit the survey's.
	Serial, Version, Audit uint64
	Revision               revision.Number
}

// Installed is the outcome of an attempt at an order's routes and bridge.
type Installed struct {
	Serial   uint64
	Revision revision.Number
	Took     time.Duration
	// Shortcomings are for the operator to mend, and do not keep the bridge from working.
	Shortcomings []error
	Err          error
	// Unfenced is why the kernel refused the fence.
	Unfenced error
}

// Filtered is the outcome for an order's filters, and zero if all is well. A router that lacks a module works without it.
type Filtered struct {
	CannotSteer bool
	Refusal     string
}

// kernel follows the orders. Only one is out at a time, so a burst of changes costs the making of two states.
type kernel struct {
	ordered, answered, audit uint64
	revision                 revision.Number
	// stale means that something beside the protocol has changed since the last order.
	stale         bool
	err, unfenced error
	shortcomings  []error
	filtered      Filtered
}

func (c *Core) order() *Order {
	k := &c.kernel
	if next := c.node.Revision(); next == 0 || k.answered < k.ordered || next == k.revision && !k.stale {
		return nil
	}
	facts := policy.Facts{View: c.host, Desired: c.node.Desired(), Failing4: c.uplink.Failing4, Failing6: c.uplink.Failing6, Diversions: c.uplink.Diversions, Referrals: c.exits.referrals}
	c.plane.fill(&facts)
	if c.shares.stale = true; c.routed != nil {
		c.shares.below = facts.Desired.Trees[wire.Forest].Below
	}
	k.ordered, k.revision, k.stale = k.ordered+1, facts.Desired.Revision, false
	return &Order{State: facts.State(), Serial: k.ordered, Version: c.host.Version, Audit: k.audit, Revision: k.revision}
}

// SetInstalled takes the outcome of an order.
func (c *Core) SetInstalled(result Installed) {
	c.kernel.answered, c.kernel.err, c.kernel.shortcomings = result.Serial, result.Err, result.Shortcomings
	c.kernel.unfenced = result.Unfenced
	if !errors.Is(result.Err, driver.ErrStale) {
		c.node.SetInstalled(result.Revision, result.Took)
	}
}

// SetFiltered takes each change in how the filters fare.
func (c *Core) SetFiltered(result Filtered) {
	if c.kernel.filtered = result; c.overlay.refused != result.CannotSteer {
		c.overlay.refused, c.kernel.stale = result.CannotSteer, true
	}
}
