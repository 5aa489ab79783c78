package wire

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

const (
	keyPrefix     = "copsekey1-"
	maxSecretFile = 64 << 10
)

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
		return PrivateKey{}, fmt.Errorf("key file %s is damaged; restore it from a backup", path)
	}
	return PrivateKey(raw), nil
}

// WriteKey stores a key as [WriteSecret] does.
func WriteKey(path string, key PrivateKey) error {
	return WriteSecret(path, keyPrefix+base64.RawURLEncoding.EncodeToString(key[:]))
}

// WriteSecret creates a file of one line with mode 0600. The file appears whole
// or not at all, even if the power fails. An existing file is never replaced:
// the error then wraps [os.ErrExist].
func WriteSecret(path, line string) error {
	if _, err := os.Lstat(path); err == nil {
		return &os.PathError{Op: "create", Path: path, Err: os.ErrExist}
	}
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

func readSecret(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxSecretFile))
}
