package mesh

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/fleet"
	"github.com/copse-mesh/copse/controller/internal/inventory"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// Proposal is an operator's change that has been checked, and has not taken effect. Write its Records,
// then call [Mesh.Conclude]. Meanwhile the mesh goes on, but nothing else may be proposed or written.
type Proposal struct {
	Outcome api.Outcome
	// Number is that of an [inventory.Change].
	Number uint64
	// Records hold the change, and all else that the store lacks: so no stored order rests on something unstored.
	Records store.State

	// settings is nil for a change of the inventory.
	settings *fleet.Change
}

// ProposeOrder checks an order. The error is a refusal.
func (m *Mesh) ProposeOrder(action api.Action, order api.Order, now time.Time) (*Proposal, error) {
	return m.propose(m.inventory.ProposeOrder(action, order, now))
}

// ProposeRotation checks a rotation of the mesh key. A dry run gives no proposal.
func (m *Mesh) ProposeRotation(rotation api.Rotation, now time.Time) (*Proposal, error) {
	return m.propose(m.inventory.ProposeRotation(rotation, now))
}

func (m *Mesh) propose(change *inventory.Change, err error) (*Proposal, error) {
	if change == nil {
		return nil, err
	}
	records := m.recordsAfter(func(after *model.Mesh) { change.ApplyTo(after) })
	records.Meta.Searched = "" // a restart must plan for the change
	return &Proposal{Outcome: change.Outcome, Number: change.Number, Records: records}, nil
}

// ProposeSettings checks an order to set or unset routers' flags. The error is a refusal.
func (m *Mesh) ProposeSettings(action api.Action, order api.SettingsOrder) (*Proposal, error) {
	change, err := fleet.Decide(m.model, action, order)
	if err != nil {
		return nil, err
	}
	return &Proposal{Outcome: change.Outcome, Number: change.Number, Records: m.recordsAfter(change.ApplyTo), settings: change}, nil
}

func (m *Mesh) recordsAfter(change func(*model.Mesh)) store.State {
	records, after := m.TakeUnsaved(), m.model.Clone()
	touchAll(after, records)
	change(after)
	records.Meta = after.Meta
	records.Nodes, records.Forgotten = after.TakeUnsaved()
	return records
}

// Conclude puts a proposal into effect if its records were written, and drops it otherwise.
func (m *Mesh) Conclude(p *Proposal, written bool, now time.Time) {
	m.Saved(p.Records, written)
	if p.settings != nil {
		if written {
			m.rollout.Apply(p.settings, now)
		}
		return
	}
	m.inventory.Conclude(written, now)
	m.assigner.Review()
	m.relinkAffected(now)
}

// NoteLostOrders is [inventory.Inventory.NoteLostOrders].
func (m *Mesh) NoteLostOrders(outcomes []string, count uint64, now time.Time) {
	m.inventory.NoteLostOrders(outcomes, count, now)
}
