package wire

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

const (
	keyPrefix      = "copsekey1-"
	grantPrefix    = "copsegrant1-"
	manifestPrefix = "copsecharter1-"
	maxSecretFile  = 128 << 10
)

// ErrDamaged means that a key file does not hold what was written.
var ErrDamaged = errors.New("damaged")

// ReadToken reads a token file.
func ReadToken(path string) (Token, error) {
	file, err := readSecret(path)
	if err != nil {
		return Token{}, fmt.Errorf("read token: %w", err)
	}
	token, err := ParseToken(file)
	if err != nil {
		return Token{}, fmt.Errorf("token file %s: %w", path, err)
	}
	return token, nil
}

// ReadKey reads a file that [WriteKey] wrote.
func ReadKey(path string) (PrivateKey, error) {
	file, err := readSecret(path)
	if err != nil {
		return PrivateKey{}, fmt.Errorf("read key: %w", err)
	}
	encoded, found := strings.CutPrefix(secretText(file, keyPrefix), keyPrefix)
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	if !found || err != nil || len(raw) != len(PrivateKey{}) {
		return PrivateKey{}, fmt.Errorf("key file %s is %w; restore it from a backup", path, ErrDamaged)
	}
	return PrivateKey(raw), nil
}

// WriteKey stores a key as [WriteSecret] does.
func WriteKey(path string, key PrivateKey) error { return WriteSecret(path, keyLine(key)) }

// ReplaceKey stores a key as [ReplaceSecret] does.
func ReplaceKey(path string, key PrivateKey) error { return ReplaceSecret(path, keyLine(key)) }

func keyLine(key PrivateKey) string { return keyPrefix + base64.RawURLEncoding.EncodeToString(key[:]) }

// WriteSecret creates a file of one line with mode 0600. The file appears whole
// or not at all, even if the power fails. An existing file is never replaced:
// the error then wraps [os.ErrExist].
func WriteSecret(path, line string) error {
	if _, err := os.Lstat(path); err == nil {
		return &os.PathError{Op: "create", Path: path, Err: os.ErrExist}
	}
	return ReplaceSecret(path, line)
}

// ReplaceSecret is [WriteSecret] for a file that may exist, which holds either the old line or the new.
func ReplaceSecret(path, line string) error {
	draft, err := os.CreateTemp(filepath.Dir(path), ".secret")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.WriteString(line + "\n")
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	_ = dir.Sync() // some flash file systems cannot sync a folder
	return dir.Close()
}

// storedGrant names its controller, as a state folder can outlive a router's membership of one mesh.
type storedGrant struct {
	Controller PublicKey `cbor:"1,keyasint"`
	Grant      Grant     `cbor:"2,keyasint"`
}

// WriteGrant stores what a controller has granted, as [ReplaceSecret] does.
func WriteGrant(path string, controller PublicKey, grant Grant) error {
	body := cbor.Marshal(storedGrant{controller, grant})
	return ReplaceSecret(path, grantPrefix+armour(body))
}

// ReadGrant returns the zero grant if the file is missing, or is another controller's.
func ReadGrant(path string, controller PublicKey) (Grant, error) {
	var stored storedGrant
	if err := readRecord(path, grantPrefix, &stored); err != nil || stored.Controller != controller {
		return Grant{}, err
	}
	if err := (Message{Grant: &stored.Grant}).checkKeys(); err != nil {
		return Grant{}, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return stored.Grant, nil
}

// WriteManifest stores a manifest, as [ReplaceSecret] does.
func WriteManifest(path string, manifest Manifest) error {
	body := cbor.Marshal(manifest)
	return ReplaceSecret(path, manifestPrefix+armour(body))
}

// ReadManifest returns the zero manifest if the file is missing.
func ReadManifest(path string) (Manifest, error) {
	var manifest Manifest
	if err := readRecord(path, manifestPrefix, &manifest); err != nil {
		return Manifest{}, err
	}
	return manifest, nil
}

// readRecord leaves the record as it is if the file is missing.
func readRecord[T any](path, prefix string, record *T) error {
	file, err := readSecret(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	encoded, found := strings.CutPrefix(secretText(file, prefix), prefix)
	if body, ok := unarmour(encoded); !found || !ok || cbor.Unmarshal(body, record) != nil {
		return fmt.Errorf("%s is damaged", path)
	}
	return nil
}

func readSecret(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxSecretFile))
}
