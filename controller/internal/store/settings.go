package store

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Ordered is what the operator has set for one router, or for all. One that is shared is replaced, and never edited.
type Ordered struct {
	// Number counts the orders.
	Number uint64        `cbor:"1,keyasint,omitempty"`
	Wanted wire.Settings `cbor:"2,keyasint,omitempty"`
	// Proven is what was wanted when a roll-out last ended. A withdrawal takes an order's flags back to it.
	Proven wire.Settings `cbor:"3,keyasint,omitempty"`
	// Withdrawal tells of one since the last order.
	Withdrawal  string    `cbor:"4,keyasint,omitempty"`
	WithdrawnAt time.Time `cbor:"5,keyasint,omitzero"`
	// Batches has the flags of each open order. Orders that share a flag are one batch.
	Batches [][]string `cbor:"6,keyasint,omitempty"`
}

// Open reports whether an order has yet to be proven or withdrawn.
func (o Ordered) Open() bool { return !slices.Equal(o.Wanted, o.Proven) }

// Trial is the last change that a router was asked to try.
type Trial struct {
	ID       wire.TrialID  `cbor:"1,keyasint,omitempty"`
	Settings wire.Settings `cbor:"2,keyasint,omitempty"`
	// Boot is the run of the agent that was asked. Fleet and Own are the numbers that the orders had.
	Boot  wire.BootID `cbor:"3,keyasint,omitempty"`
	Fleet uint64      `cbor:"4,keyasint,omitempty"`
	Own   uint64      `cbor:"5,keyasint,omitempty"`
	// Open lasts until there is a verdict, and Overdue means that the router should have given one.
	Open    bool `cbor:"6,keyasint,omitempty"`
	Overdue bool `cbor:"7,keyasint,omitempty"`
	// Lapses counts the trials of these settings that showed nothing.
	Lapses int `cbor:"8,keyasint,omitempty"`
	// Failure is why the router has to do without them.
	Failure string `cbor:"9,keyasint,omitempty"`
	// Odd means that it has failed at what suited the others, and has not caught up since. So its failures stop no roll-out.
	Odd bool `cbor:"10,keyasint,omitempty"`
}
