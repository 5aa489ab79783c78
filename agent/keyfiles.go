package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

func keyPath(dir string) string   { return filepath.Join(dir, "key") }
func sparePath(dir string) string { return filepath.Join(dir, "key.spare") }

func hasRun(dir string) bool {
	return slices.ContainsFunc([]string{keyPath(dir), sparePath(dir)}, func(path string) bool {
		_, err := os.Stat(path)
		return dir != "" && err == nil
	})
}

// readKey falls back on the spare only for a key that is damaged, as deleting the key is how an operator asks for a new id.
func readKey(dir string) (wire.PrivateKey, error) {
	if dir == "" {
		return wire.PrivateKey{}, errors.New("give a folder for this router's key with --state-dir")
	}
	key, err := wire.ReadKey(keyPath(dir))
	if errors.Is(err, wire.ErrDamaged) {
		if spare, spareErr := wire.ReadKey(sparePath(dir)); spareErr == nil {
			return spare, nil
		}
	}
	return key, err
}

// loadKey reads the agent's key, and mends either copy from the other. With neither it makes
// a new one: a router under a new id can be approved from afar, and one that has stopped cannot.
func loadKey(dir string, log logging.Logger) (wire.PrivateKey, error) {
	key, err := readKey(dir)
	if errors.Is(err, wire.ErrDamaged) {
		log.Warn("this router's key is damaged, so it takes a new id", "kept_as", keyPath(dir)+".damaged")
		if err = os.Rename(keyPath(dir), keyPath(dir)+".damaged"); err == nil {
			err = fs.ErrNotExist
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		key = wire.NewPrivateKey()
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = wire.WriteKey(keyPath(dir), key)
		}
		if err != nil {
			err = fmt.Errorf("store this router's key: %w", err)
		}
	}
	if err != nil {
		return key, err
	}
	for _, path := range []string{keyPath(dir), sparePath(dir)} {
		found, err := wire.ReadKey(path)
		if errors.Is(err, wire.ErrDamaged) {
			log.Warn("a copy of this router's key is damaged, and is written again", "file", path)
		}
		if found != key {
			_ = wire.ReplaceKey(path, key) // the other copy serves, even on a flash that is full
		}
	}
	return key, nil
}

func grantPath(dir string) string { return filepath.Join(dir, "mesh-key") }

// latestToken prefers a key in the state folder to an older token file. If that
// is damaged, the router asks the controller again, as it would after missing a rotation.
func latestToken(token wire.Token, dir string) wire.Token {
	stored, _ := wire.ReadGrant(grantPath(dir), token.Controller)
	return rekey.NewHolder(token, 0, stored).Token()
}

func newGrantStore(dir string, token wire.Token) store[core.Grant] {
	return newStore(func(g core.Grant) (core.Grant, bool) {
		g.Err = wire.WriteGrant(grantPath(dir), token.Controller, g.Grant)
		return g, g.Err == nil
	})
}
