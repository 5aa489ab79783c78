package cluster

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/copse-mesh/copse/internal/wire"
)

// errForeign marks what etcd holds that this controller can never use, so that trying again is pointless.
var errForeign = errors.New("cannot use what etcd holds")

// box seals every value in etcd under the controllers' private key, and binds it to its name.
type box struct{ aead cipher.AEAD }

func newBox(key wire.PrivateKey) box {
	derived, _ := hkdf.Key(sha256.New, key[:], nil, "copse etcd", chacha20poly1305.KeySize) // fails only for other sizes
	aead, _ := chacha20poly1305.NewX(derived)
	return box{aead}
}

func (b box) seal(name string, plain []byte) string {
	nonce := make([]byte, b.aead.NonceSize())
	rand.Read(nonce)
	return string(b.aead.Seal(nonce, nonce, plain, []byte(name)))
}

func (b box) open(name string, sealed []byte) ([]byte, error) {
	if size := b.aead.NonceSize(); len(sealed) >= size {
		if plain, err := b.aead.Open(nil, sealed[:size], sealed[size:], []byte(name)); err == nil {
			return plain, nil
		}
	}
	return nil, fmt.Errorf("%w at %s: it is damaged, or was written with another controller.key; "+
		"copy that file from the other controller, or give this mesh another etcd_prefix", errForeign, name)
}

func sealJSON[T head | Candidate](b box, name string, value T) string {
	plain, _ := json.Marshal(value) // numbers and strings only
	return b.seal(name, plain)
}

func openJSON[T head | Candidate](b box, name string, sealed []byte) (value T, _ error) {
	plain, err := b.open(name, sealed)
	if err != nil {
		return value, err
	}
	return value, json.Unmarshal(plain, &value)
}
