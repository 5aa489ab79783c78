// Package rekey decides who holds a mesh's key: an [Authority] in the controller, and a [Holder] and a
// [Courier] in each agent. It does no I/O, is not safe for concurrent use, and is told the time.
//
// A rotation has two steps. First routers are given the new key beside the old, and seal with both. When
// all that are online have it, the old one is retired. Routers one step apart share a key, so no link notices.
// A router that skips steps keeps its former keys for the enrolled neighbours that lag, so no link notices that either.
package rekey

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Authority keeps the controller's manifest. Every change is a manifest given to [Authority.Merge], which takes
// them in any order and any number of times. So it is all one whether a store, a file or a router had the latest.
type Authority struct {
	key      wire.PrivateKey
	token    wire.Token
	manifest wire.Manifest
	keys     wire.Keys
	// proposed is the edition that this run made last.
	proposed wire.Edition
	progress progress
	// drafts are the manifests that are arriving in pieces, the latest to grow last.
	drafts []draft
}

// NewAuthority resumes from any token of the mesh, and from the manifests that were kept.
func NewAuthority(token wire.Token, key wire.PrivateKey, kept ...wire.Manifest) *Authority {
	a := &Authority{key: key, token: token, keys: token.Keys()}
	// A token is written only once the key before it is retired.
	a.Merge(wire.Manifest{Edition: token.Edition, Ranges: token.Ranges, Unsure: true}.Sealed(key))
	for _, manifest := range kept {
		a.Merge(manifest)
	}
	return a
}

// Manifest returns the manifest in force.
func (a *Authority) Manifest() wire.Manifest { return a.manifest }

// Grant returns what an admitted router is owed, given its admitted neighbours that lack the latest key.
func (a *Authority) Grant(lagging []wire.NodeID) wire.Grant {
	keys := a.keys
	keys.Lagging = lagging
	return wire.Grant{Keys: keys, Manifest: a.manifest}
}

// Token returns the token with the latest key.
func (a *Authority) Token() wire.Token { return a.token.With(a.keys) }

// Rotating reports whether the key before the latest is still in use.
func (a *Authority) Rotating() bool { return a.manifest.Outgoing != nil }

// Proposed reports whether an edition is the last that this run made.
func (a *Authority) Proposed(edition wire.Edition) bool {
	return edition == a.proposed && edition != wire.Edition{}
}

// Sealed reports whether a manifest is this controller's.
func (a *Authority) Sealed(manifest wire.Manifest) bool { return manifest.SealedBy(a.key) }

// Merge takes in what a manifest knows, if it is this controller's, and reports whether that was news.
func (a *Authority) Merge(other wire.Manifest) bool {
	if other.Seal == a.manifest.Seal || !other.SealedBy(a.key) {
		return false
	}
	merged := a.manifest
	switch other.Edition.Compare(merged.Edition) {
	case 1:
		merged = other
	case 0:
		merged.Unsure = merged.Unsure && other.Unsure
		if other.Outgoing == nil {
			merged.Outgoing = nil
		}
	}
	merged.Verdicts = mergeVerdicts(a.manifest.Verdicts, other.Verdicts)
	for _, source := range [...]wire.Manifest{a.manifest, other} {
		if source.Edition == merged.Edition && !source.Unsure {
			expose(merged.Verdicts, source)
		}
	}
	if merged = merged.Sealed(a.key); merged.Seal == a.manifest.Seal {
		return false
	}
	a.manifest = merged
	if merged.Edition != (wire.Edition{}) {
		a.keys = wire.Keys{Edition: merged.Edition, Current: a.keyOf(merged.Edition), Ranges: merged.Ranges}
	}
	if merged.Outgoing != nil {
		a.keys.Outgoing = a.keyOf(*merged.Outgoing)
	}
	return true
}

// expose dates after a manifest's key the revocations that were unknown when it was handed out, as after a restore.
func expose(verdicts wire.Verdicts, source wire.Manifest) {
	known := source.Revoked()
	for i, v := range verdicts {
		if _, found := slices.BinarySearch(known, v.Node); v.Ruling == wire.Revoked && !found {
			verdicts[i].Serial = max(v.Serial, source.Edition.Serial+1)
		}
	}
}

func (a *Authority) keyOf(edition wire.Edition) wire.MeshKey {
	if edition == (wire.Edition{}) {
		return a.token.Founding()
	}
	return edition.Key(a.key)
}

// mergeVerdicts keeps the latest on each router. If they are too many, the oldest that shut nobody out go first.
func mergeVerdicts(a, b wire.Verdicts) wire.Verdicts {
	byNode := func(x, y wire.Verdict) int {
		return cmp.Or(cmp.Compare(x.Node, y.Node), cmp.Compare(y.Serial, x.Serial), cmp.Compare(y.Ruling, x.Ruling))
	}
	all := slices.Concat(a, b)
	slices.SortFunc(all, byNode)
	all = slices.CompactFunc(all, func(x, y wire.Verdict) bool { return x.Node == y.Node })
	if len(all) > wire.MaxRevoked {
		slices.SortStableFunc(all, func(x, y wire.Verdict) int {
			return cmp.Or(cmp.Compare(y.Ruling, x.Ruling), cmp.Compare(y.Serial, x.Serial))
		})
		all = all[:wire.MaxRevoked]
		slices.SortFunc(all, byNode)
	}
	return all
}

// lastSerial leaves room to count on, whatever the clock says.
const lastSerial = 1<<32 - 1<<24

// SerialAt returns the least serial that a decision can have at that time.
func SerialAt(now time.Time) wire.Serial { return wire.Serial(min(max(now.Unix(), 1), lastSerial)) }

func nextSerial(last wire.Manifest, now time.Time) wire.Serial {
	return max(last.Serial()+1, SerialAt(now))
}

// Ruled returns the manifest with a new ruling, to be stored and then merged.
func (a *Authority) Ruled(now time.Time, node wire.NodeID, ruling wire.Ruling) wire.Manifest {
	next := a.manifest
	next.Verdicts = mergeVerdicts(next.Verdicts, wire.Verdicts{{Node: node, Serial: nextSerial(next, now), Ruling: ruling}})
	return next.Sealed(a.key)
}

// Restarted returns a manifest from [Authority.Ruled] with another key in place of the one that
// is being handed out, as a router that it revokes may have that already. The outgoing key stays.
func (a *Authority) Restarted(now time.Time, ruled wire.Manifest) wire.Manifest {
	ruled.Edition = a.propose(ruled, now)
	return ruled.Sealed(a.key)
}

func (a *Authority) propose(last wire.Manifest, now time.Time) wire.Edition {
	a.proposed = wire.Edition{Number: last.Edition.Number + 1, Serial: nextSerial(last, now)}
	_, _ = rand.Read(a.proposed.Salt[:]) // never fails
	return a.proposed
}

// Inherit takes in revocations from a store that has no verdicts on them. Any verdict overrules these.
func (a *Authority) Inherit(revoked []wire.NodeID) {
	var verdicts wire.Verdicts
	for _, id := range revoked {
		verdicts = append(verdicts, wire.Verdict{Node: id, Serial: 1, Ruling: wire.Revoked})
	}
	a.Merge(wire.Manifest{Verdicts: verdicts}.Sealed(a.key))
}

// Rotated returns the manifest with a new key and further ranges, to be stored and then merged.
// If no router is online, there is nobody to wait for, and the old key is retired at once.
func (a *Authority) Rotated(now time.Time, added []netip.Prefix, anyOnline bool) (wire.Manifest, error) {
	token := a.Token()
	if a.Rotating() {
		return wire.Manifest{}, errors.New("a rotation is under way; `copse token status` shows what it waits for")
	}
	if len(added) > 0 && token.Mode != wire.ModeRoute {
		return wire.Manifest{}, errors.New("a mesh in bridge mode has no ranges")
	}
	for _, r := range added {
		if err := (wire.Token{Mode: token.Mode, Ranges: []netip.Prefix{r}}).Check(); err != nil {
			return wire.Manifest{}, err
		}
		if r.Overlaps(token.Network()) {
			return wire.Manifest{}, fmt.Errorf("range %s overlaps the routers' own addresses, %s", r, token.Network())
		}
		if !wire.Within(token.Ranges, r) {
			token.Ranges = append(slices.Clone(token.Ranges), r) // routers know a range by its place, so none may move
		}
	}
	if err := token.Check(); err != nil {
		return wire.Manifest{}, err
	}
	next := wire.Manifest{Edition: a.propose(a.manifest, now), Ranges: token.Ranges, Verdicts: a.manifest.Verdicts}
	if anyOnline {
		next.Outgoing = &token.Edition
	}
	return next.Sealed(a.key), nil
}
