package configs

import (
	"errors"
	"os"
	"path/filepath"
)

// handedOver returns systemd's copy of a file that a service may not read, if it was given one of the same name.
func handedOver(path string) string {
	folder := os.Getenv("CREDENTIALS_DIRECTORY")
	if folder == "" {
		return path
	}
	f, err := os.Open(path)
	if err == nil {
		_ = f.Close()
	}
	copied := filepath.Join(folder, filepath.Base(path))
	// The packaged unit gives a bare newline for a file that is missing.
	if info, absent := os.Stat(copied); errors.Is(err, os.ErrPermission) && absent == nil && info.Size() > 1 {
		return copied
	}
	return path
}
