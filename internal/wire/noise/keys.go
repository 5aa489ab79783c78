package noise

import (
	"errors"

	"github.com/cloudflare/circl/dh/x25519"
)

const keySize = x25519.Size

// Key is a Curve25519 key, private or public, or a secret that two ends share.
type Key = [keySize]byte

// Public returns a private key's public half.
func Public(private Key) Key {
	public, _ := Agree(private, Key{9}) // the base point; KeyGen is faster, by a table that would take flash
	return public
}

// Agree is X25519. It refuses a public key that would give a secret known to all.
func Agree(private, public Key) (Key, error) {
	var secret x25519.Key
	if !x25519.Shared(&secret, (*x25519.Key)(&private), (*x25519.Key)(&public)) {
		return Key{}, errors.New("the public key is of low order")
	}
	return secret, nil
}
