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
	h := &Holder{token: token, self: self, grant: wire.Grant{Keys: token.Keys()}, proof: token.MeshKey.Proof(self)}
	h.Take(stored)
	return h
}

// Token returns the token with the latest key.
func (h *Holder) Token() wire.Token { return h.token.With(h.grant.Keys) }

// Grant returns all that the router should store.
func (h *Holder) Grant() wire.Grant { return h.grant }

// Holding returns what to tell the controller, once the grant is stored.
func (h *Holder) Holding() wire.Holding {
	return wire.Holding{Proof: h.proof, Overlap: h.grant.Keys.Overlap(), Manifest: h.grant.Manifest.Seal}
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

// TakeReply is [Holder.Take] for the reply to a key request.
func (h *Holder) TakeReply(reply wire.Reply) (changed bool) {
	if !h.outdated && reply.Serial > h.grant.Manifest.Serial() {
		h.outdated, changed = true, true
	}
	return reply.Keys != nil && h.takeKeys(*reply.Keys) || changed
}

func (h *Holder) takeKeys(keys wire.Keys) bool {
	if !keys.After(h.grant.Keys) {
		return false
	}
	h.grant.Keys, h.proof = keys, keys.Current.Proof(h.self)
	return true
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
