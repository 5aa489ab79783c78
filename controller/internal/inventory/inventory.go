// Package inventory decides which routers belong to a mesh, who gets its key, and
// what the operator's orders and settings make of them. It does no I/O, and is told the time.
package inventory

import (
	"errors"
	"fmt"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// ErrRotating keeps a router that is not yet enrolled waiting while a rotation
// is being stored. It would get the new key, though the operator never saw its name.
var ErrRotating = errors.New("the mesh key is being replaced")

// Inventory belongs to the goroutine that owns its mesh.
type Inventory struct {
	mesh      *model.Mesh
	journal   *journal.Journal
	authority *rekey.Authority
	keys      model.Private[*model.Router, keyState]
	// proposed is the change that is on its way to the store, if any.
	proposed *Change
	// affected have been let in or shut out, and dismissed were forgotten while connected.
	affected  []*model.Router
	dismissed []wire.NodeID
	opened    opened
	outsiders []outsider
}

// New squares the stored routers with the authority's manifest, which may be older or newer than they are.
func New(m *model.Mesh, j *journal.Journal, authority *rekey.Authority, now time.Time) *Inventory {
	v := &Inventory{mesh: m, journal: j, authority: authority, opened: describeStore(m, j)}
	if authority.Manifest().Serial() > m.Meta.Manifest.Serial() {
		v.noteOldStore(now)
	}
	listRevoked(m)
	authority.Inherit(m.Revoked)
	v.followManifest(now)
	return v
}

// Admit decides on a router that has connected. If that is new it is entered,
// and else returned unchanged until [Inventory.Connected]. The error is a refusal.
func (v *Inventory) Admit(key wire.PublicKey, report *wire.Report, now time.Time) (r *model.Router, pending bool, _ error) {
	m := v.mesh
	r = m.Router(key.ID())
	pending, err := v.judge(key.ID(), report, now)
	switch {
	case err != nil:
		return nil, false, err
	case r == nil && len(m.Routers) >= m.Settings.MaxNodes:
		v.journal.Notices.Post(journal.Full, fmt.Sprintf("new nodes are refused, as there are %d already; forget some, or raise max_nodes", len(m.Routers)), now)
		return nil, false, errors.New("the controller has no room for another node")
	case r == nil:
		r = m.Add(key.ID())
		r.Choices.Pending = true
	case r.Key != key && r.Key != wire.PublicKey{}:
		return nil, false, errors.New("another key has this node's id; delete the key file to get a new one")
	}
	return r, pending, nil
}

// Connected completes an admission.
func (v *Inventory) Connected(r *model.Router, key wire.PublicKey, report *wire.Report, pending bool, now time.Time) {
	if r.Choices.Pending && !pending {
		v.enrol(r, now)
	}
	if r.FirstHeard.IsZero() && v.opened.predates(report.Tried) {
		v.noteOldStore(now)
	}
	k := v.keys.Of(r)
	r.Key, k.granted, k.foreignSince = key, granted{}, time.Time{}
}

// enrol admits a router by its token, and notes which, in case that proves to have been retired.
func (v *Inventory) enrol(r *model.Router, now time.Time) {
	r.Choices.Pending, v.keys.Of(r).enrolledHere = false, true
	r.Choices.Enrolled = store.Enrolment{Key: v.mesh.Meta.Manifest.Edition.Serial, At: rekey.SerialAt(now)}
	v.mesh.Touch(r.ID)
}

// judge decides whether a router must wait for approval. The error is a refusal.
func (v *Inventory) judge(id wire.NodeID, report *wire.Report, now time.Time) (pending bool, _ error) {
	was := v.mesh.Router(id).Standing()
	if v.proposed != nil && v.proposed.rotates && was < rekey.Admitted {
		return false, ErrRotating
	}
	standing, err := v.authority.Admit(id, report.Holding, was, v.mesh.Settings.Enrol != configs.EnrolApprove)
	v.noteOutsider(id, err, "as "+printable.String(report.Name), now)
	return standing == rekey.Pending, err
}

// admitWaiting does for the routers that wait on a connection what their next one would, once enrolment is open.
func (v *Inventory) admitWaiting(now time.Time) {
	for _, r := range v.mesh.Routers {
		if !r.Connected || r.Standing() != rekey.Pending {
			continue
		}
		if pending, err := v.judge(r.ID, &r.Report, now); err == nil && !pending {
			v.enrol(r, now)
			v.affected = append(v.affected, r)
		}
	}
}

// Reconfigure takes new settings.
func (v *Inventory) Reconfigure(settings configs.Settings, now time.Time) {
	v.mesh.Configure(settings)
	v.admitWaiting(now)
	v.journal.Record(now, api.EventController, nil, "the settings were reloaded")
}

// TakeAffected returns the routers whose standing may have changed since it was last called.
func (v *Inventory) TakeAffected() (routers []*model.Router) {
	routers, v.affected = v.affected, nil
	return routers
}

// TakeDismissed returns the routers that have been forgotten while their connections were open.
func (v *Inventory) TakeDismissed() (ids []wire.NodeID) {
	for _, id := range v.dismissed {
		if v.mesh.Router(id) == nil {
			ids = append(ids, id)
		}
	}
	v.dismissed = nil
	return ids
}
