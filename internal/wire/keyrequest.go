package wire

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/copse-mesh/copse/internal/wire/cbor"
	"github.com/copse-mesh/copse/internal/wire/noise"
)

// These leave room for the rest of a key request in one datagram.
const (
	maxReply  = 1000
	pieceSize = 800
	// MaxNamedNeighbours limits the neighbours that a key request names.
	MaxNamedNeighbours = 48
)

// KeyRequest is how a router outside the trees asks the controller for the mesh's key. A neighbour
// takes it there over its own control channel, and brings it back with a reply that it cannot read.
type KeyRequest struct {
	From    PublicKey `cbor:"1,keyasint"`
	Boot    BootID    `cbor:"2,keyasint"`
	Holding Holding   `cbor:"3,keyasint,omitzero"`
	// Reply is empty on the way to the controller.
	Reply []byte `cbor:"4,keyasint,omitempty"`
	// Neighbours are those that the router would lose with its present key.
	Neighbours []NodeID `cbor:"5,keyasint,omitempty"`
	// Edition is that of the router's manifest. A controller that is behind it asks for each Piece in turn.
	Edition Edition `cbor:"6,keyasint,omitzero"`
	Piece   *Piece  `cbor:"7,keyasint,omitempty"`
}

// Size is that of the datagram.
func (r KeyRequest) Size() int { return SealedSize(cbor.Marshal(r)) }

func (r KeyRequest) check() error {
	err := errors.Join(atMost("bytes in a reply", len(r.Reply), maxReply), atMost("neighbours", len(r.Neighbours), MaxNamedNeighbours))
	if p := r.Piece; err == nil && p != nil {
		err = atMost("bytes in a piece of a manifest", len(p.Bytes), pieceSize)
	}
	return err
}

// Piece is as much of an encoded manifest as fits in a key request.
type Piece struct {
	Offset uint16 `cbor:"1,keyasint,omitempty"`
	Bytes  []byte `cbor:"2,keyasint,omitempty"`
	Last   bool   `cbor:"3,keyasint,omitempty"`
}

// Piece returns the one that begins at an offset.
func (c Manifest) Piece(offset uint16) *Piece {
	whole := cbor.Marshal(c)
	rest := whole[min(int(offset), len(whole)):]
	return &Piece{Offset: offset, Bytes: rest[:min(len(rest), pieceSize)], Last: len(rest) <= pieceSize}
}

// ParseManifest decodes the pieces of one, joined. It does not check the seal.
func ParseManifest(whole []byte) (manifest Manifest, _ error) {
	if err := cbor.Unmarshal(whole, &manifest); err != nil {
		return Manifest{}, err
	}
	return manifest, checkRanges(manifest.Ranges)
}

// Reply is the controller's answer to a [KeyRequest]: keys, why there are none, or a question.
type Reply struct {
	Keys *Keys `cbor:"1,keyasint,omitempty"`
	// Serial is that of the controller's manifest, which is too large to come this way.
	Serial  Serial `cbor:"2,keyasint,omitempty"`
	Refusal string `cbor:"3,keyasint,omitempty"`
	// Wanted asks for the piece of the router's manifest at that offset.
	Wanted *uint16 `cbor:"4,keyasint,omitempty"`
}

// NewKeyRequestSealer returns a sealer for key requests. Every token of a mesh gives the same one, however old.
func NewKeyRequestSealer(founding MeshKey) *Sealer {
	return NewSealer(founding.Derive("errands")) // released agents derive it so
}

// SealKeyRequest encodes a datagram.
func (s *Sealer) SealKeyRequest(keyRequest KeyRequest, e Envelope) []byte {
	body := cbor.Marshal(keyRequest)
	return s.appendSeals(body, e)
}

// OpenKeyRequest reports false for a datagram that is no key request of this mesh.
func (s *Sealer) OpenKeyRequest(datagram []byte, e Envelope) (keyRequest KeyRequest, ok bool) {
	end := len(datagram) - sealSize
	ok = sealedAt(s.granted, datagram, end, e) && cbor.Unmarshal(datagram[:end], &keyRequest) == nil
	return keyRequest, ok && keyRequest.check() == nil
}

// ReplyBox keeps replies between the controller and one run of one router.
type ReplyBox struct {
	cipher cipher.AEAD
	run    []byte
}

// NewReplyBox takes either end's private key, and the other's public key.
func NewReplyBox(own PrivateKey, peer PublicKey, run BootID) (ReplyBox, error) {
	shared, err := noise.Agree(own, peer)
	if err != nil {
		return ReplyBox{}, err
	}
	key := MeshKey(shared).Derive("replies")
	aead, err := chacha20poly1305.NewX(key[:])
	return ReplyBox{aead, binary.BigEndian.AppendUint64(nil, uint64(run))}, err
}

// Seal encrypts a reply.
func (b ReplyBox) Seal(reply Reply) []byte {
	plain := cbor.Marshal(reply)
	nonce := make([]byte, b.cipher.NonceSize())
	_, _ = rand.Read(nonce) // never fails
	return b.cipher.Seal(nonce, nonce, plain, b.run)
}

// Open decrypts a reply.
func (b ReplyBox) Open(sealed []byte) (reply Reply, err error) {
	size := b.cipher.NonceSize()
	if len(sealed) < size {
		return reply, errors.New("the reply is cut short")
	}
	plain, err := b.cipher.Open(nil, sealed[:size], sealed[size:], b.run)
	if err == nil {
		err = cbor.Unmarshal(plain, &reply)
	}
	if err == nil && reply.Keys != nil {
		err = reply.Keys.check()
	}
	return reply, err
}
