package mesh

import (
	"slices"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// saved holds the numbers of the last plan and event that the store has.
type saved struct{ plan, event uint64 }

// Unsaved reports whether the store lacks anything, and whether that is more than reports that led to no event.
func (m *Mesh) Unsaved() (anything, important bool) {
	important = m.saved != saved{m.model.Plan().Number, m.journal.Events.Last()} || m.model.Meta.Searched != m.scheduler.Searched()
	return important || m.model.Unsaved(), important
}

// TakeUnsaved hands over what the store lacks. Call [Mesh.Saved] before taking more.
func (m *Mesh) TakeUnsaved() store.State {
	m.model.Meta.Searched = m.scheduler.Searched()
	changes := store.State{Meta: m.model.Meta, Events: m.journal.Events.Find(journal.Filter{After: m.saved.event}, store.MaxEvents)}
	for i := range changes.Events {
		changes.Events[i].Text = model.Impersonal(changes.Events[i].Text)
	}
	if first := slices.IndexFunc(m.model.Plans, func(p api.PlanSummary) bool { return p.Number > m.saved.plan }); first >= 0 {
		changes.Plans = slices.Clip(m.model.Plans[first:])
	}
	changes.Nodes, changes.Forgotten = m.model.TakeUnsaved()
	return changes
}

// Saved ends a write. If it failed, the same records are owed again.
func (m *Mesh) Saved(changes store.State, written bool) {
	if !written {
		touchAll(m.model, changes)
		return
	}
	m.model.Meta.Searched, m.saved.event = changes.Meta.Searched, max(m.saved.event, journal.Events(changes.Events).Last())
	if len(changes.Plans) > 0 {
		m.saved.plan = changes.Plans[len(changes.Plans)-1].Number
	}
}

// PlanSaved reports whether the store has the plan in force.
func (m *Mesh) PlanSaved() bool { return m.saved.plan == m.model.Plan().Number }

func touchAll(m *model.Mesh, changes store.State) {
	for i := range changes.Nodes {
		m.Touch(changes.Nodes[i].ID)
	}
	for _, id := range changes.Forgotten {
		m.Touch(id)
	}
}

// Keys returns the manifest in force, and the token with its latest key.
func (m *Mesh) Keys() (wire.Manifest, wire.Token) { return m.model.Meta.Manifest, m.inventory.Token() }
