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

// ReadSecret reads an admin secret from a file of one line. Errors never quote it.
func ReadSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("read the admin secret: %w", err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxSecretFile))
	if err != nil {
		return "", fmt.Errorf("read the admin secret: %w", err)
	}
	text, _ := textfile.Decode(raw, "") // what is not text is refused below
	secret := strings.TrimSpace(text.Content)
	switch {
	case strings.HasPrefix(secret, "copse1-"):
		return "", fmt.Errorf("%s holds the routers' token, not the admin secret", path)
	case len(secret) < minSecret || strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s must hold only the admin secret: %d or more ASCII characters, with no spaces", path, minSecret)
	}
	return secret, nil
}
