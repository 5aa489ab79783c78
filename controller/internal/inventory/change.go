package inventory

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Change is a decision that has not taken effect. It is carried out first on a
// clone, whose records are stored, and then on the live mesh, which may have moved on meanwhile.
type Change struct {
	// Outcome tells the operator of it. Its node is empty for a rotation.
	Outcome api.Outcome
	// Number counts the orders that only the store holds. It is zero for one that the manifest carries.
	Number uint64

	edits    []edit
	manifest wire.Manifest
	rotates  bool
	// forgets is the router that a spare replaces, unless that stays revoked.
	forgets wire.NodeID
}

// edit changes one router's choices, or with no function forgets the router.
type edit struct {
	id  wire.NodeID
	set func(*store.Choices)
	// enters means that a router that is not known is entered first, as pending.
	enters bool
	// deed takes the place of all the rest.
	deed deed
}

// deed changes more than choices. It is done twice, so it must find its routers in the mesh that it is given.
type deed func(*model.Mesh)

// ApplyTo carries the change out on a mesh, and returns the routers that it edited.
func (c *Change) ApplyTo(m *model.Mesh) (edited []*model.Router) {
	for _, e := range c.edits {
		r := m.Router(e.id)
		switch {
		case e.deed != nil:
			e.deed(m)
			continue
		case r == nil && e.enters:
			r = m.Add(e.id)
			r.Choices.Pending = true
		case r == nil:
			continue
		}
		wasRevoked := r.Choices.Revoked
		if e.set == nil {
			m.Remove(r)
			r.Choices.Revoked = false
		} else {
			e.set(&r.Choices)
			m.Touch(r.ID)
			edited = append(edited, r)
		}
		m.Meta.RevokedChanged = m.Meta.RevokedChanged || r.Choices.Revoked != wasRevoked
	}
	for _, r := range m.Routers {
		if pin := r.Choices.PinnedTo; pin != 0 && m.Router(pin) == nil {
			r.Choices.PinnedTo = 0
			m.Touch(r.ID)
		}
	}
	m.Meta.Manifest, m.Meta.Orders = c.manifest, max(m.Meta.Orders, c.Number)
	listRevoked(m)
	return edited
}

func listRevoked(m *model.Mesh) {
	m.Revoked = nil
	for _, r := range m.Routers {
		if r.Choices.Revoked {
			m.Revoked = append(m.Revoked, r.ID)
		}
	}
}

// Conclude ends the proposal that is open. It takes effect only if it was stored.
func (v *Inventory) Conclude(stored bool, now time.Time) {
	c := v.proposed
	v.proposed = nil
	switch {
	case !stored && c.rotates:
		v.admitWaiting(now) // a reload may have opened enrolment meanwhile
	case !stored:
	case c.rotates:
		v.apply(c)
		v.admitWaiting(now)
		v.journal.Record(now, api.EventOperator, nil, "%s", c.Outcome.Text)
	default:
		v.apply(c)
		reason := v.journal.Add(now, api.Event{Kind: api.EventOperator, Text: c.Outcome.Text, Nodes: []api.NodeID{c.Outcome.Node}})
		if v.mesh.Meta.RevokedChanged {
			v.journal.Raise(journal.RevocationsChanged, reason)
		}
		if r := v.mesh.Router(c.edits[0].id); r != nil && r.Online {
			v.journal.Raise(journal.OrderGiven, reason)
		}
	}
}

func (v *Inventory) apply(c *Change) {
	m := v.mesh
	for _, e := range c.edits {
		if r := m.Router(e.id); r != nil && r.Connected && e.set == nil {
			v.dismissed = append(v.dismissed, r.ID)
		}
	}
	// A router may have brought a later manifest since the change was proposed.
	v.authority.Merge(c.manifest)
	c.manifest, m.Ranges = v.authority.Manifest(), v.authority.Token().Ranges
	v.affected = append(v.affected, c.ApplyTo(m)...)
}
