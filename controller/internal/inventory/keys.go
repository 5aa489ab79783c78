package inventory

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// keyState is what the inventory keeps of a router's hold on the mesh key.
type keyState struct {
	granted granted
	// checked is what Router.HasKey was worked out from, which costs a MAC.
	checked *proofOf
	// enrolledHere means that this run of the controller admitted it by its token.
	enrolledHere bool
	// formerSince is when it was found to keep a former key, and foreignSince to ask with one that is not in use.
	formerSince, foreignSince time.Time
}

// granted is what a router's present connection was last given, or had.
type granted struct {
	manifest wire.Digest
	// lagging means that the grant named lagging neighbours.
	lagging bool
}

type proofOf struct {
	holding wire.Holding
	edition wire.Edition
}

// Token returns the token with the latest key.
func (v *Inventory) Token() wire.Token { return v.authority.Token() }

// Advance follows who holds the latest key, and retires the one before when nobody needs it.
func (v *Inventory) Advance(now time.Time) {
	m := v.mesh
	v.checkProofs()
	if v.authority.Rotating() && v.proposed == nil { // a revocation that is being stored may restart it
		var members []rekey.Member
		for _, r := range m.Routers {
			if r.Admitted() && r.HasReported() {
				members = append(members, member(r))
			}
		}
		if v.authority.Advance(now, members) {
			m.Meta.Manifest = v.authority.Manifest()
			v.journal.Record(now, api.EventController, nil, "every online router has key %d, so the one before is retired", m.Meta.Manifest.Edition.Number)
			v.admitWaiting(now)
		}
	}
	for _, r := range m.Routers {
		r.KeyAwaited = !r.HasKey && v.authority.Awaits(now, member(r))
	}
	m.RotationOverdue = v.authority.Overdue(now)
	for _, r := range m.Routers {
		if v.followFormerKey(r, now); r.Connected && r.Admitted() && !r.HasKey && v.authority.Ahead(r.ID, r.Report.Holding) {
			v.noteLaterKey(r, now)
		}
	}
	v.listOutsiders(now)
}

// followFormerKey counts the neighbours for which a router keeps a former key as holding up the rotation.
func (v *Inventory) followFormerKey(r *model.Router, now time.Time) {
	k := v.keys.Of(r)
	if !r.Online || !r.Report.Holding.Former {
		k.formerSince = time.Time{}
		return
	}
	for _, id := range v.lagging(neighbours(r)) {
		v.mesh.Router(id).KeyAwaited = true
	}
	if k.formerSince = cmp.Or(k.formerSince, now); now.Sub(k.formerSince) > rekey.Patience {
		v.mesh.RotationOverdue = true
	}
}

func member(r *model.Router) rekey.Member {
	return rekey.Member{ID: r.ID, Online: r.Online, Connected: r.Connected, Holding: r.Report.Holding}
}

func (v *Inventory) checkProofs() {
	for _, r := range v.mesh.Routers {
		v.checkProof(r)
	}
}

func (v *Inventory) checkProof(r *model.Router) (hasKey bool) {
	if k, proof := v.keys.Of(r), (proofOf{r.Report.Holding, v.authority.Manifest().Edition}); k.checked == nil || *k.checked != proof {
		r.HasKey, k.checked = v.authority.HasKey(r.ID, proof.holding), new(proof)
	}
	return r.HasKey
}

// lagging picks the routers that are admitted, and may lack the latest key. One that is not connected may have lost it since it reported.
func (v *Inventory) lagging(ids iter.Seq[wire.NodeID]) (lagging []wire.NodeID) {
	for id := range ids {
		if r := v.mesh.Router(id); r.Standing() == rekey.Admitted && (!r.Connected || !v.checkProof(r)) {
			lagging = append(lagging, id)
		}
	}
	slices.Sort(lagging)
	return slices.Compact(lagging)
}

func neighbours(r *model.Router) iter.Seq[wire.NodeID] {
	return func(yield func(wire.NodeID) bool) {
		for i := range r.Report.Links {
			if !yield(r.Report.Links[i].Neighbour) {
				return
			}
		}
	}
}

// TakeGrant returns the keys that a connected router is owed, if any, and counts them as sent.
// One that keeps a former key is owed another grant when its last lagging neighbour has caught up, or gone.
func (v *Inventory) TakeGrant(r *model.Router) *wire.Grant {
	k, seal, holding := v.keys.Of(r), v.mesh.Meta.Manifest.Seal, r.Report.Holding
	if k.granted.manifest == seal && (!k.granted.lagging || !holding.Former) || !r.Admitted() || r.CannotRotate() {
		return nil
	}
	lagging, was := v.lagging(neighbours(r)), k.granted
	if k.granted = (granted{seal, len(lagging) > 0}); k.granted == was || !holding.Former && !v.authority.Owes(r.ID, holding) || v.authority.Withholds(r.ID, holding) {
		return nil
	}
	return new(v.authority.Grant(lagging))
}

// Answer replies to a key request that a router passed on for its neighbour. It returns nil if there is nothing to say.
func (v *Inventory) Answer(sender wire.NodeID, request wire.KeyRequest, now time.Time) *wire.KeyRequest {
	if r := v.mesh.Router(sender); r == nil || r.Choices.Revoked {
		return nil
	}
	if manifest, whole := v.authority.Collect(request); whole {
		v.Recall(manifest, now)
	}
	id := request.From.ID()
	r := v.mesh.Router(id)
	if r != nil && r.Key != request.From && r.Key != (wire.PublicKey{}) {
		return nil
	}
	named := slices.Values(request.Neighbours)
	if len(request.Neighbours) == 0 && r != nil {
		named = neighbours(r) // a released agent passes on no such list
	}
	lagging := v.lagging(named)
	answered, refusal := v.authority.Answer(request, r.Standing(), lagging[:min(len(lagging), wire.MaxNamedNeighbours)])
	v.noteOutsider(id, refusal, "beside "+v.mesh.NameOf(sender), now)
	if r.Standing() == rekey.Admitted && request.Edition.Compare(v.mesh.Meta.Manifest.Edition) <= 0 { // or its manifest is on its way
		v.noteForeignKey(r, request.Holding, now)
	}
	return answered
}
