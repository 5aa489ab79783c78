package wire

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/crypto/curve25519"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

// maxReply leaves room for the rest of a key request in one datagram.
const maxReply = 1000

// KeyRequest is how a router outside the trees asks the controller for the mesh's key. A neighbour
// takes it there over its own control channel, and brings it back with a reply that it cannot read.
type KeyRequest struct {
	From    PublicKey `cbor:"1,keyasint"`
	Boot    BootID    `cbor:"2,keyasint"`
	Holding Holding   `cbor:"3,keyasint,omitzero"`
	// Reply is empty on the way to the controller.
	Reply []byte `cbor:"4,keyasint,omitempty"`
}

// Reply is the controller's answer to a [KeyRequest]: keys, or why there are none.
type Reply struct {
	Keys *Keys `cbor:"1,keyasint,omitempty"`
	// Serial is that of the controller's manifest, which is too large to come this way.
	Serial  Serial `cbor:"2,keyasint,omitempty"`
	Refusal string `cbor:"3,keyasint,omitempty"`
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
	ok = s.sealedAt(datagram, end, e) && cbor.Unmarshal(datagram[:end], &keyRequest) == nil
	return keyRequest, ok && len(keyRequest.Reply) <= maxReply
}

// ReplyBox keeps replies between the controller and one run of one router.
type ReplyBox struct {
	cipher cipher.AEAD
	run    []byte
}

// NewReplyBox takes either end's private key, and the other's public key.
func NewReplyBox(own PrivateKey, peer PublicKey, run BootID) (ReplyBox, error) {
	shared, err := curve25519.X25519(own[:], peer[:])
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
		err = checkRanges(reply.Keys.Ranges)
	}
	return reply, err
}
