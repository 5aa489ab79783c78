// Package noise is the one handshake of the Noise framework that Copse speaks:
//
//	<- s
//	...
//	-> e, es, s, ss, psk
//	<- e, ee, se
//
// It only puts libraries' primitives in that order. A library for the whole framework imports crypto/ecdh, whose
// NIST curves no linker can drop from a router's flash. The tests hold this package to one, byte for byte.
package noise

import (
	"cmp"
	"crypto/hkdf"
	"errors"
	"hash"

	"golang.org/x/crypto/blake2s"
)

const protocol = "Noise_IKpsk1_25519_ChaChaPoly_BLAKE2s"

var errShort = errors.New("the handshake is cut short")

// Config is what one end brings to one handshake.
type Config struct {
	// Prologue and Preshared must be the same at both ends.
	Prologue  []byte
	Preshared Key
	// Static and Ephemeral are private. Ephemeral must be random, and serve no other handshake.
	Static, Ephemeral Key
}

// Session is what a handshake leaves.
type Session struct{ Send, Receive *Cipher }

// Initiator has sent the first message, and awaits the second.
type Initiator struct{ handshake }

// Initiate returns the first message to the holder of a public key.
func Initiate(c Config, responder Key) (*Initiator, []byte, error) {
	h := begin(c, responder)
	first := h.writeEphemeral()
	h.agree(c.Ephemeral, responder)
	static := Public(c.Static)
	first = h.encrypt(first, static[:])
	h.agree(c.Static, responder)
	h.mixPreshared()
	first = h.encrypt(first, nil)
	if h.err != nil {
		return nil, nil, h.err
	}
	return &Initiator{h}, first, nil
}

// Finish reads the second message. Call it once.
func (i *Initiator) Finish(second []byte) (Session, error) {
	if len(second) < keySize {
		return Session{}, errShort
	}
	theirs := i.mixEphemeral(Key(second))
	i.agree(i.Ephemeral, theirs)
	i.agree(i.Static, theirs)
	if i.decrypt(second[keySize:]); i.err != nil {
		return Session{}, i.err
	}
	send, receive := i.split()
	return Session{Send: send, Receive: receive}, nil
}

// Responder has read a sound first message.
type Responder struct {
	handshake
	// Peer is the initiator's static key.
	Peer   Key
	theirs Key
}

// Respond reads the first message.
func Respond(c Config, first []byte) (*Responder, error) {
	const endOfStatic = 2*keySize + TagSize
	if len(first) < endOfStatic {
		return nil, errShort
	}
	r := &Responder{handshake: begin(c, Public(c.Static))}
	r.theirs = r.mixEphemeral(Key(first))
	r.agree(c.Static, r.theirs)
	static := r.decrypt(first[keySize:endOfStatic])
	if r.err != nil {
		return nil, r.err
	}
	r.Peer = Key(static)
	r.agree(c.Static, r.Peer)
	r.mixPreshared()
	if r.decrypt(first[endOfStatic:]); r.err != nil {
		return nil, r.err
	}
	return r, nil
}

// Finish returns the second message. Call it once.
func (r *Responder) Finish() (Session, []byte, error) {
	second := r.writeEphemeral()
	r.agree(r.Ephemeral, r.theirs)
	r.agree(r.Ephemeral, r.Peer)
	if second = r.encrypt(second, nil); r.err != nil {
		return Session{}, nil, r.err
	}
	receive, send := r.split()
	return Session{Send: send, Receive: receive}, second, nil
}

// handshake is the specification's SymmetricState (section 5.2). It keeps its first error, which voids all that follows.
type handshake struct {
	Config
	chain, hash [blake2s.Size]byte
	cipher      *Cipher
	err         error
}

func begin(c Config, responder Key) handshake {
	named := blake2s.Sum256([]byte(protocol))
	h := handshake{Config: c, chain: named, hash: named}
	h.mixHash(c.Prologue)
	h.mixHash(responder[:])
	return h
}

func (h *handshake) mixHash(data []byte) { h.hash = blake2s.Sum256(append(h.hash[:], data...)) }

// derive is the specification's HKDF, which is RFC 5869's with no info.
func (h *handshake) derive(input []byte) (first, second, third []byte) {
	out, err := hkdf.Key(newHash, input, h.chain[:], "", 3*keySize)
	if err != nil {
		panic(err) // only under GODEBUG=fips140=only, which forbids every primitive here
	}
	return out[:keySize], out[keySize : 2*keySize], out[2*keySize:]
}

func newHash() hash.Hash {
	h, _ := blake2s.New256(nil) // fails only for keys that are too long
	return h
}

func (h *handshake) mixKey(input Key) {
	chain, key, _ := h.derive(input[:])
	h.chain, h.cipher = Key(chain), newCipher(key)
}

func (h *handshake) mixPreshared() {
	chain, hashed, key := h.derive(h.Preshared[:])
	h.chain, h.cipher = Key(chain), newCipher(key)
	h.mixHash(hashed)
}

// mixEphemeral mixes the key too, as a pattern with a preshared key must (section 9.2).
func (h *handshake) mixEphemeral(public Key) Key {
	h.mixHash(public[:])
	h.mixKey(public)
	return public
}

func (h *handshake) writeEphemeral() []byte {
	public := h.mixEphemeral(Public(h.Ephemeral))
	return public[:]
}

func (h *handshake) agree(private, public Key) {
	secret, err := Agree(private, public)
	h.err = cmp.Or(h.err, err)
	h.mixKey(secret)
}

func (h *handshake) encrypt(message, plain []byte) []byte {
	sealed, err := h.cipher.Encrypt(nil, h.hash[:], plain)
	h.err = cmp.Or(h.err, err)
	h.mixHash(sealed)
	return append(message, sealed...)
}

func (h *handshake) decrypt(sealed []byte) []byte {
	plain, err := h.cipher.Decrypt(nil, h.hash[:], sealed)
	h.err = cmp.Or(h.err, err)
	h.mixHash(sealed)
	return plain
}

func (h *handshake) split() (initiators, responders *Cipher) {
	first, second, _ := h.derive(nil)
	return newCipher(first), newCipher(second)
}
