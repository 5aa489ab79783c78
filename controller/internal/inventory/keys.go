package inventory

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// keyState is what the inventory keeps of a router's hold on the mesh key.
type keyState struct {
	// granted is the seal of the last manifest that its present connection was given, or had.
	granted wire.Digest
	// checked is what Router.HasKey was worked out from, which costs a MAC.
	checked *proofOf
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
	if v.authority.Rotating() {
		var members []rekey.Member
		for _, r := range m.Routers {
			if r.Admitted() && r.HasReported() {
				members = append(members, member(r))
			}
		}
		if v.authority.Advance(now, members) {
			m.Meta.Manifest = v.authority.Manifest()
			v.journal.Record(now, api.EventController, nil, "every online router has key %d, so the one before is retired", m.Meta.Manifest.Edition.Number)
		}
	}
	for _, r := range m.Routers {
		r.KeyAwaited = !r.HasKey && v.authority.Awaits(now, member(r))
	}
	m.RotationOverdue = v.authority.Overdue(now)
}

func member(r *model.Router) rekey.Member {
	return rekey.Member{ID: r.ID, Online: r.Online, Connected: r.Connected, Holding: r.Report.Holding}
}

func (v *Inventory) checkProofs() {
	for _, r := range v.mesh.Routers {
		if k, proof := v.keys.Of(r), (proofOf{r.Report.Holding, v.mesh.Meta.Manifest.Edition}); k.checked == nil || *k.checked != proof {
			r.HasKey, k.checked = v.authority.HasKey(r.ID, proof.holding), new(proof)
		}
	}
}

// TakeGrant returns the keys that a connected router is owed, if any, and counts them as sent.
func (v *Inventory) TakeGrant(r *model.Router) *wire.Grant {
	k, manifest := v.keys.Of(r), &v.mesh.Meta.Manifest
	if k.granted == manifest.Seal || !r.Admitted() || r.CannotRotate() {
		return nil
	}
	if k.granted = manifest.Seal; !v.authority.Owes(r.ID, r.Report.Holding) || manifest.Unsure && !v.authority.HasKey(r.ID, r.Report.Holding) {
		return nil
	}
	return new(v.authority.Grant())
}

// Answer replies to a key request that a router passed on for its neighbour. It returns nil if there is nothing to say.
func (v *Inventory) Answer(sender wire.NodeID, request wire.KeyRequest, now time.Time) *wire.KeyRequest {
	if r := v.mesh.Router(sender); r == nil || r.Choices.Revoked {
		return nil
	}
	id := request.From.ID()
	r := v.mesh.Router(id)
	if r != nil && r.Key != request.From && r.Key != (wire.PublicKey{}) {
		return nil
	}
	answered, refusal := v.authority.Answer(request, r.Standing())
	v.noteOutsider(id, refusal, "beside "+v.mesh.NameOf(sender), now)
	return answered
}

// Recall takes in a router's copy of the manifest, which may be later than a store that was restored.
func (v *Inventory) Recall(manifest wire.Manifest, now time.Time) {
	if v.authority.Merge(manifest) {
		v.journal.Record(now, api.EventController, nil, "a router knew of revocations or a rotation that the store lacked, and they are in force again")
		v.followManifest(now)
	}
}

// followManifest carries out the verdicts that the authority has and the mesh's own manifest lacks.
func (v *Inventory) followManifest(now time.Time) {
	m := v.mesh
	// A restore readmits nobody: whoever the store revokes stays so, even if it was let back in since.
	for _, verdict := range v.authority.Manifest().Verdicts {
		if r := m.Router(verdict.Node); r != nil && r.Choices.Revoked && verdict.Ruling != wire.Revoked {
			v.authority.Merge(v.authority.Ruled(now, r.ID, wire.Revoked))
		}
	}
	known := map[wire.Verdict]bool{}
	for _, verdict := range m.Meta.Manifest.Verdicts {
		known[verdict] = true
	}
	c := &Change{manifest: v.authority.Manifest()}
	for _, verdict := range c.manifest.Verdicts {
		switch r, revoked := m.Router(verdict.Node), verdict.Ruling == wire.Revoked; {
		case known[verdict], r == nil && !revoked:
		case verdict.Ruling == wire.Forgotten:
			c.edits = append(c.edits, edit{id: verdict.Node})
		case r == nil || r.Choices.Revoked != revoked:
			c.edits = append(c.edits, edit{id: verdict.Node, set: func(c *store.Choices) { c.Revoked = revoked }, enters: true})
		}
	}
	if v.apply(c); len(c.edits) > 0 {
		v.journal.Raise(journal.RevocationsChanged, "the list of revoked nodes was brought up to date")
	}
}
