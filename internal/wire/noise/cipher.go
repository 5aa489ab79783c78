package noise

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"math"

	"golang.org/x/crypto/chacha20poly1305"
)

// TagSize is what encryption adds to a message.
const TagSize = chacha20poly1305.Overhead

var errSpent = errors.New("the key has been used for all its nonces")

// Cipher is one direction of a session: the specification's CipherState. It is not safe for concurrent use.
type Cipher struct {
	aead cipher.AEAD
	used uint64
}

func newCipher(key []byte) *Cipher {
	aead, _ := chacha20poly1305.New(key) // fails only for keys of the wrong size
	return &Cipher{aead: aead}
}

func (c *Cipher) nonce() []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 4, chacha20poly1305.NonceSize), c.used)
}

// Encrypt appends the next message to out.
func (c *Cipher) Encrypt(out, associated, plain []byte) ([]byte, error) {
	if c.used == math.MaxUint64 {
		return nil, errSpent
	}
	out = c.aead.Seal(out, c.nonce(), plain, associated)
	c.used++
	return out, nil
}

// Decrypt appends the next message to out. A forgery uses up no nonce.
func (c *Cipher) Decrypt(out, associated, sealed []byte) ([]byte, error) {
	if c.used == math.MaxUint64 {
		return nil, errSpent
	}
	out, err := c.aead.Open(out, c.nonce(), sealed, associated)
	if err == nil {
		c.used++
	}
	return out, err
}
