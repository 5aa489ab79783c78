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

// maxReply leaves room for the rest of an errand in one datagram.
const maxReply = 1000

// Errand is how a router outside the trees asks the controller for the mesh's key. A neighbour
// takes it there over its own control channel, and brings it back with a reply that it cannot read.
type Errand struct {
	From    PublicKey `cbor:"1,keyasint"`
	Boot    BootID    `cbor:"2,keyasint"`
	Holding Holding   `cbor:"3,keyasint,omitzero"`
	// Reply is empty on the way to the controller.
	Reply []byte `cbor:"4,keyasint,omitempty"`
}

// Reply is the controller's answer to an [Errand]: keys, or why there are none.
type Reply struct {
	Keys *Keys `cbor:"1,keyasint,omitempty"`
	// Serial is that of the controller's charter, which is too large to come this way.
	Serial  Serial `cbor:"2,keyasint,omitempty"`
	Refusal string `cbor:"3,keyasint,omitempty"`
}

// NewErrandSealer returns a sealer for errands. Every token of a mesh gives the same one, however old.
func NewErrandSealer(founding MeshKey) *Sealer { return NewSealer(founding.Derive("errands")) }

// SealErrand encodes a datagram.
func (s *Sealer) SealErrand(errand Errand, e Envelope) []byte {
	body := cbor.Marshal(errand)
	return s.appendSeals(body, e)
}

// OpenErrand reports false for a datagram that is no errand of this mesh.
func (s *Sealer) OpenErrand(datagram []byte, e Envelope) (errand Errand, ok bool) {
	end := len(datagram) - sealSize
	ok = s.sealedAt(datagram, end, e) && cbor.Unmarshal(datagram[:end], &errand) == nil
	return errand, ok && len(errand.Reply) <= maxReply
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
