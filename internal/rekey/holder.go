package rekey

import (
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// Holder keeps a router's keys, and its copy of the manifest. Neither ever goes back.
type Holder struct {
	token wire.Token
	self  wire.NodeID
	grant wire.Grant
	proof wire.Digest
	// outdated means that the controller is known to have a later manifest.
	outdated bool
}

// NewHolder starts from the later of a token and what the router stored, which may be nothing.
func NewHolder(token wire.Token, self wire.NodeID, stored wire.Grant) *Holder {
	if stored.Keys.Current == (wire.MeshKey{}) || stored.Keys.Edition.Compare(token.Edition) < 0 {
		stored.Keys = token.Keys()
	}
	return &Holder{token: token, self: self, grant: stored, proof: stored.Keys.Current.Proof(self)}
}

// Token returns the token with the latest key.
func (h *Holder) Token() wire.Token { return h.token.With(h.grant.Keys) }

// Grant returns all that the router should store.
func (h *Holder) Grant() wire.Grant { return h.grant }

// Holding returns what to tell the controller, once the grant is stored.
func (h *Holder) Holding() wire.Holding {
	keys := h.grant.Keys
	return wire.Holding{Proof: h.proof, Overlap: keys.Overlap(), Manifest: h.grant.Manifest.Seal, Former: len(keys.Former) > 0}
}

// Take takes a grant from the controller, and reports whether it held news.
func (h *Holder) Take(grant wire.Grant) (changed bool) {
	changed = h.takeKeys(grant.Keys)
	own, offered := h.grant.Manifest, grant.Manifest
	if offered.Seal != own.Seal && offered.Serial() >= own.Serial() {
		h.grant.Manifest, h.outdated, changed = offered, false, true
	}
	return changed
}

// TakeReply is [Holder.Take] for the reply to a key request. That may be stale, so it does not change who is lagging.
func (h *Holder) TakeReply(reply wire.Reply) (changed bool) {
	if !h.outdated && reply.Serial > h.grant.Manifest.Serial() {
		h.outdated, changed = true, true
	}
	return reply.Keys != nil && reply.Keys.After(h.grant.Keys) && h.takeKeys(*reply.Keys) || changed
}

// takeKeys keeps the keys that it replaces for as long as the controller names neighbours that need them.
func (h *Holder) takeKeys(keys wire.Keys) bool {
	held := h.grant.Keys
	if held.After(keys) {
		return false
	}
	if keys.Former = former(held, keys); len(keys.Former) == 0 || len(keys.Lagging) == 0 {
		keys.Former, keys.Lagging = nil, nil
	}
	if !keys.After(held) && slices.Equal(keys.Lagging, held.Lagging) {
		return false
	}
	h.grant.Keys, h.proof = keys, keys.Current.Proof(h.self)
	return true
}

// former returns the keys that were held and are no longer granted. If they are too many it keeps
// the oldest, which a neighbour has that missed every rotation, and the latest.
func former(held, next wire.Keys) []wire.MeshKey {
	keys := slices.DeleteFunc(slices.Concat(held.Former, held.Granted()), func(key wire.MeshKey) bool { return slices.Contains(next.Granted(), key) })
	if excess := len(keys) - wire.MaxFormer; excess > 0 {
		keys = slices.Delete(keys, 1, 1+excess)
	}
	return keys
}

// Revoked returns the routers to shun, given those that the last plan lists. While its manifest is known to be
// outdated a router shuns none, for its only way to the new one may lead through a router that is no longer revoked.
func (h *Holder) Revoked(planned []wire.NodeID) []wire.NodeID {
	if h.outdated {
		return nil
	}
	ruled := make(map[wire.NodeID]bool, len(h.grant.Manifest.Verdicts))
	for _, v := range h.grant.Manifest.Verdicts {
		ruled[v.Node] = true
	}
	return append(slices.DeleteFunc(slices.Clone(planned), func(id wire.NodeID) bool { return ruled[id] }), h.grant.Manifest.Revoked()...)
}
