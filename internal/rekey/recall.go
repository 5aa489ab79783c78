package rekey

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// A controller that is restored with its portals shares no key with the rest of the mesh, so no router that knows better can connect.
// Their key requests still arrive, and it has them send their manifest in those. It believes nothing but its own seal.

const maxDrafts = 8

// draft is the start of an encoded manifest. All the routers that have it add to the same one.
type draft struct {
	seal  wire.Digest
	bytes []byte
}

// behind reports whether a router claims a manifest that says more of the key than the authority's.
func (a *Authority) behind(request wire.KeyRequest) bool {
	order := request.Edition.Compare(a.manifest.Edition)
	return order > 0 || order == 0 && a.manifest.Unsure
}

func (a *Authority) findDraft(seal wire.Digest) int {
	return slices.IndexFunc(a.drafts, func(d draft) bool { return d.seal == seal })
}

// collected counts the bytes of a manifest that have arrived.
func (a *Authority) collected(seal wire.Digest) uint16 {
	if i := a.findDraft(seal); i >= 0 {
		return uint16(len(a.drafts[i].bytes))
	}
	return 0
}

// Collect takes the piece in a key request, if it is the one wanted. Once the manifest is whole it is returned, to be merged.
func (a *Authority) Collect(request wire.KeyRequest) (_ wire.Manifest, whole bool) {
	d, piece := draft{seal: request.Holding.Manifest}, request.Piece
	if piece == nil || !a.behind(request) || piece.Offset != a.collected(d.seal) {
		return wire.Manifest{}, false
	}
	if i := a.findDraft(d.seal); i >= 0 {
		d = a.drafts[i]
		a.drafts = slices.Delete(a.drafts, i, i+1)
	}
	if d.bytes = append(d.bytes, piece.Bytes...); piece.Last {
		manifest, err := wire.ParseManifest(d.bytes)
		return manifest, err == nil
	}
	if len(d.bytes) <= math.MaxUint16 {
		a.drafts = append(a.drafts[max(0, len(a.drafts)+1-maxDrafts):], d)
	}
	return wire.Manifest{}, false
}
