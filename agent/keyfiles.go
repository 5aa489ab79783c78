package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// storeRetry is the wait after the flash has refused a grant.
const storeRetry = 30 * time.Second

func keyPath(dir string) string { return filepath.Join(dir, "key") }

func readKey(dir string) (wire.PrivateKey, error) {
	if dir == "" {
		return wire.PrivateKey{}, errors.New("give a folder for this router's key with --state-dir")
	}
	return wire.ReadKey(keyPath(dir))
}

// loadKey reads the agent's key, or makes it on the first run.
func loadKey(dir string) (wire.PrivateKey, error) {
	key, err := readKey(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	key = wire.NewPrivateKey()
	if err = os.MkdirAll(dir, 0o700); err == nil {
		err = wire.WriteKey(keyPath(dir), key)
	}
	if err != nil {
		return key, fmt.Errorf("store this router's key: %w", err)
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

// grantStore writes grants on a goroutine of its own, as flash is slow.
type grantStore struct {
	path             string
	controller       wire.PublicKey
	unstored, stored latest.Value[core.Grant]
}

func newGrantStore(dir string, token wire.Token) grantStore {
	return grantStore{grantPath(dir), token.Controller, latest.New[core.Grant](), latest.New[core.Grant]()}
}

// run writes each grant, even one that comes as the context ends.
func (s grantStore) run(ctx context.Context) {
	var next core.Grant
	var retry <-chan time.Time
	for {
		select {
		case next = <-s.unstored:
		case <-retry:
		case <-ctx.Done():
			if len(s.unstored) == 0 {
				return
			}
			continue
		}
		if retry, next.Err = nil, wire.WriteGrant(s.path, s.controller, next.Grant); next.Err != nil {
			retry = time.After(storeRetry)
		}
		s.stored.Set(next)
	}
}
