package controller

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/keypair"
)

// certificate follows its files, so that a renewal needs no restart.
type certificate struct {
	files configs.TLS
	log   *slog.Logger

	mu      sync.Mutex // guards the rest
	current *tls.Certificate
	tried   [2]fileVersion
}

type fileVersion struct {
	changed time.Time
	size    int64
}

// openCertificate returns nil if the settings name none.
func openCertificate(files configs.TLS, log *slog.Logger) (*certificate, error) {
	if files.CertFile == "" {
		return nil, nil
	}
	c := &certificate{files: files, log: log}
	return c, c.read()
}

func (c *certificate) versions() (versions [2]fileVersion) {
	for i, path := range []string{c.files.CertFile, c.files.KeyFile} {
		if info, err := os.Stat(path); err == nil {
			versions[i] = fileVersion{info.ModTime(), info.Size()}
		}
	}
	return versions
}

func (c *certificate) read() error {
	c.tried = c.versions()
	pair, err := keypair.Read(c.files.CertFile, c.files.KeyFile)
	if err != nil {
		return fmt.Errorf("cannot serve TLS from %s and %s (the settings tls_cert_file and tls_key_file): %w", c.files.CertFile, c.files.KeyFile, err)
	}
	if pair.Leaf != nil && time.Now().After(pair.Leaf.NotAfter) {
		c.log.Warn("the certificate has expired", "file", c.files.CertFile, "expired", pair.Leaf.NotAfter)
	}
	c.current = &pair
	return nil
}

// latest keeps the last good pair while the files are bad, as they are half way through a renewal.
func (c *certificate) latest() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.versions() != c.tried {
		if err := c.read(); err != nil {
			c.log.Warn("the old certificate stays", "error", err)
		}
	}
	return c.current
}
