package api

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/copse-mesh/copse/internal/textfile"
)

const (
	minSecret     = 16
	maxSecretFile = 4 << 10
)

// NewSecret returns a random admin secret.
func NewSecret() string { return "copseadmin1-" + rand.Text() }

// NewViewerSecret returns a random secret for those who may only watch.
func NewViewerSecret() string { return "copseviewer1-" + rand.Text() }

// ReadSecret reads an admin secret from a file of one line. Errors never quote it.
func ReadSecret(path string) (string, error) { return readSecret(path, "the admin secret") }

// ReadViewerSecret is [ReadSecret] for the viewers' secret.
func ReadViewerSecret(path string) (string, error) { return readSecret(path, "the viewers' secret") }

func readSecret(path, kind string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("read %s: %w", kind, err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxSecretFile))
	if err != nil {
		return "", fmt.Errorf("read %s: %w", kind, err)
	}
	text, _ := textfile.Decode(raw, "") // what is not text is refused below
	secret := strings.TrimSpace(text.Content)
	switch {
	case strings.HasPrefix(secret, "copse1-"):
		return "", fmt.Errorf("%s holds the routers' token, not %s", path, kind)
	case len(secret) < minSecret || strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s must hold only %s: %d or more ASCII characters, with no spaces", path, kind, minSecret)
	}
	return secret, nil
}
