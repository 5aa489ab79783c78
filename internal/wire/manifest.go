package wire

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/crypto/blake2s"
)

// Serial orders the operator's decisions about keys. It starts from the controller's clock,
// so that one made after restoring a backup still comes after those that the backup lacks.
type Serial uint32

// Digest is a keyed hash. It is no secret.
type Digest [blake2s.Size128]byte

// Edition names one of a mesh's keys, and is no secret. The zero value is the key that the mesh began with.
type Edition struct {
	// Number counts the rotations, for the operator.
	Number uint32   `cbor:"1,keyasint,omitempty"`
	Serial Serial   `cbor:"2,keyasint,omitempty"`
	Salt   [16]byte `cbor:"3,keyasint,omitzero"`
}

// Compare puts the later edition last.
func (e Edition) Compare(other Edition) int {
	return cmp.Or(cmp.Compare(e.Serial, other.Serial), bytes.Compare(e.Salt[:], other.Salt[:]))
}

// Key derives a rotated mesh key from the controller's own, so that no store needs to hold it.
func (e Edition) Key(controller PrivateKey) MeshKey {
	return MeshKey(controller).Derive("edition " + string(e.Salt[:]))
}

// Ruling is what the operator last decided about a router that has been revoked.
type Ruling uint8

// The rulings. Of two with one serial, the higher holds.
const (
	Unrevoked Ruling = iota
	Forgotten
	Revoked
)

// Verdict is a ruling on one router.
type Verdict struct {
	Node   NodeID
	Serial Serial
	Ruling Ruling
}

// Verdicts are sorted by node. They are packed, so that [MaxRevoked] of them fit one message.
type Verdicts []Verdict

const verdictSize = 8 + 4 + 1

// MarshalBinary implements [encoding.BinaryMarshaler].
func (list Verdicts) MarshalBinary() ([]byte, error) {
	var w writer
	for _, v := range list {
		w.fixed64(uint64(v.Node))
		w.fixed32(uint32(v.Serial))
		w.byte(byte(v.Ruling))
	}
	return w, nil
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler].
func (list *Verdicts) UnmarshalBinary(packed []byte) error {
	if len(packed)%verdictSize != 0 || len(packed) > MaxRevoked*verdictSize {
		return errors.New("the list of revoked routers is malformed")
	}
	*list = nil
	for r := (reader{rest: packed}); len(r.rest) > 0; {
		*list = append(*list, Verdict{NodeID(r.fixed64()), Serial(r.fixed32()), Ruling(r.byte())})
	}
	return nil
}

// Manifest says which key a mesh uses, and who is shut out. It holds no secret. The controller seals it,
// and every router keeps a copy and hands it back, so that a controller with an old store learns what it lacks.
type Manifest struct {
	Edition Edition `cbor:"1,keyasint,omitzero"`
	// Outgoing is the edition before, until it is retired.
	Outgoing *Edition `cbor:"2,keyasint,omitempty"`
	// Ranges are those of a rotated token.
	Ranges   []netip.Prefix `cbor:"3,keyasint,omitempty"`
	Verdicts Verdicts       `cbor:"4,keyasint,omitempty"`
	// Unsure means that the edition is known only from a token file, so that verdicts may be missing.
	Unsure bool `cbor:"5,keyasint,omitempty"`
	// Seal is zero in a manifest that says nothing.
	Seal Digest `cbor:"6,keyasint,omitzero"`
}

// Serial is that of the latest decision in the manifest.
func (c Manifest) Serial() Serial {
	latest := c.Edition.Serial
	for _, v := range c.Verdicts {
		latest = max(latest, v.Serial)
	}
	return latest
}

// Revoked lists the routers that are shut out.
func (c Manifest) Revoked() (ids []NodeID) {
	for _, v := range c.Verdicts {
		if v.Ruling == Revoked {
			ids = append(ids, v.Node)
		}
	}
	return ids
}

// Exposed lists the routers that were revoked after the latest key was made, and so may hold it.
func (c Manifest) Exposed() (ids []NodeID) {
	for _, v := range c.Verdicts {
		if v.Ruling == Revoked && v.Serial > c.Edition.Serial {
			ids = append(ids, v.Node)
		}
	}
	return ids
}

// Sealed returns the manifest with a controller's seal.
func (c Manifest) Sealed(controller PrivateKey) Manifest {
	if c.Seal = (Digest{}); c.Serial() == 0 {
		return Manifest{}
	}
	// The encoding is by hand, as the seal must outlive any change to the CBOR library.
	var w writer
	w.flags(c.Outgoing != nil, c.Unsure)
	for _, e := range [...]*Edition{&c.Edition, cmp.Or(c.Outgoing, &Edition{})} {
		w.fixed32(e.Number)
		w.fixed32(uint32(e.Serial))
		w = append(w, e.Salt[:]...)
	}
	w.prefixes(c.Ranges)
	verdicts, _ := c.Verdicts.MarshalBinary()                                      // never fails
	c.Seal = digest(MeshKey(controller).Derive("charter"), append(w, verdicts...)) // stored seals were derived so
	return c
}

// SealedBy reports whether the manifest is that controller's own, and unchanged.
func (c Manifest) SealedBy(controller PrivateKey) bool {
	return c.Seal != Digest{} && c.Seal.Equal(c.Sealed(controller).Seal)
}

// Equal takes the same time whatever the digests are.
func (d Digest) Equal(other Digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }

func digest(key [32]byte, text []byte) Digest {
	mac, _ := blake2s.New128(key[:]) // fails only for keys of the wrong size
	mac.Write(text)
	return Digest(mac.Sum(nil))
}

// Proof shows that a router holds the key. It is of no use to another router.
func (k MeshKey) Proof(holder NodeID) Digest {
	return digest(k.Derive("proof"), binary.BigEndian.AppendUint64(nil, uint64(holder)))
}

// Keys are what a rotation gives a router.
type Keys struct {
	Edition Edition `cbor:"1,keyasint,omitzero"`
	Current MeshKey `cbor:"2,keyasint"`
	// Outgoing is zero once it is retired.
	Outgoing MeshKey        `cbor:"3,keyasint,omitzero"`
	Ranges   []netip.Prefix `cbor:"4,keyasint,omitempty"`
	// Lagging are the router's neighbours that are enrolled, and lack the current key.
	Lagging []NodeID `cbor:"5,keyasint,omitempty"`
	// Former are retired keys, the oldest first, which the router keeps for those neighbours alone. No controller sends any.
	Former []MeshKey `cbor:"6,keyasint,omitempty"`
}

// MaxFormer limits the retired keys that a router keeps, as each lengthens its datagrams.
const MaxFormer = 3

// Granted returns the keys that any neighbour may use, the older first.
func (k Keys) Granted() []MeshKey {
	if k.Overlap() {
		return []MeshKey{k.Outgoing, k.Current}
	}
	return []MeshKey{k.Current}
}

func (k Keys) check() error {
	return errors.Join(checkRanges(k.Ranges), atMost("lagging neighbours", len(k.Lagging), MaxLinks), atMost("former keys", len(k.Former), MaxFormer))
}

// Overlap reports whether two keys are in use.
func (k Keys) Overlap() bool { return k.Outgoing != MeshKey{} }

// After reports whether the keys are a later step than the others.
func (k Keys) After(other Keys) bool {
	order := k.Edition.Compare(other.Edition)
	return order > 0 || order == 0 && other.Overlap() && !k.Overlap()
}

// Grant goes from the controller to a router that may have the mesh's key.
type Grant struct {
	Keys     Keys     `cbor:"1,keyasint"`
	Manifest Manifest `cbor:"2,keyasint,omitzero"`
}

// Holding is what a router says of its keys. It is zero from a release that cannot rotate.
type Holding struct {
	// Proof is of the current key.
	Proof   Digest `cbor:"1,keyasint,omitzero"`
	Overlap bool   `cbor:"2,keyasint,omitempty"`
	// Manifest is the seal of the router's copy. If it is set in a
	// connection's first report, that copy is the next message.
	Manifest Digest `cbor:"3,keyasint,omitzero"`
	// Former means that it keeps a retired key for lagging neighbours.
	Former bool `cbor:"4,keyasint,omitempty"`
}

func (m Message) checkKeys() error {
	var faults []error
	if m.Grant != nil {
		faults = append(faults, m.Grant.Keys.check(), checkRanges(m.Grant.Manifest.Ranges))
	}
	if m.Manifest != nil {
		faults = append(faults, checkRanges(m.Manifest.Ranges))
	}
	if m.KeyRequest != nil {
		faults = append(faults, m.KeyRequest.check())
	}
	return errors.Join(faults...)
}
