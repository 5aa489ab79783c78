package agent

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/copse-mesh/copse/agent/internal/latest"
)

// sharesFile is an empty file that says that the mesh has fair shares, so that a gateway which
// starts with no controller still shares its line. It is written only when that setting changes.
type sharesFile struct {
	path    string
	changes latest.Value[bool]
}

func newSharesFile(dir string) sharesFile {
	return sharesFile{filepath.Join(dir, "fair-shares"), latest.New[bool]()}
}

func (f sharesFile) exists() bool {
	_, err := os.Stat(f.path)
	return err == nil
}

func (f sharesFile) set(on bool) error {
	if on {
		return os.WriteFile(f.path, nil, 0o600)
	}
	if err := os.Remove(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (a *agent) keepSharesFile(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case on := <-a.sharesFile.changes:
			if err := a.sharesFile.set(on); err != nil {
				a.log.Warn("the setting of fair shares will not outlast a restart", "error", err.Error())
			}
		}
	}
}
