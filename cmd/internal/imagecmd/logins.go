package imagecmd

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/copse-mesh/copse/internal/textfile"
	"github.com/copse-mesh/copse/internal/wire"
)

// logins returns root's authorized_keys, and how to describe them. No image is without one, or nobody could mend its routers.
func (o *options) logins() (keys []byte, description string, err error) {
	if o.sshKey != "" {
		if keys, err = readPublicKeys(o.sshKey); err != nil {
			return nil, "", fmt.Errorf("--ssh-key: %w", err)
		}
		return keys, "the keys in " + o.sshKey, nil
	}
	path := filepath.Join(filepath.Dir(o.tokenFile), "ssh-key")
	key, err := meshLoginKey(path)
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w; give a public key with --ssh-key", path, err)
	}
	return ssh.MarshalAuthorizedKey(key), "ssh -i " + shellWord(path), nil
}

func readPublicKeys(path string) (keys []byte, _ error) {
	content, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	usable := false
	for i, line := range strings.Split(content, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(line))
		if err != nil {
			return nil, fmt.Errorf("line %d of %s is no public key; give a file such as id_ed25519.pub", i+1, path)
		}
		usable = usable || key.Type() == ssh.KeyAlgoED25519 || key.Type() == ssh.KeyAlgoSKED25519 || key.Type() == ssh.KeyAlgoRSA
		keys = append(keys, line+"\n"...)
	}
	if !usable {
		return nil, fmt.Errorf("%s has no Ed25519 or RSA key, which are those that OpenWrt takes", path)
	}
	return keys, nil
}

// meshLoginKey returns the public half of the private key at path, which it makes if need be.
func meshLoginKey(path string) (ssh.PublicKey, error) {
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		content, err = writeLoginKey(path)
	}
	if err != nil {
		return nil, err
	}
	signer, err := ssh.ParsePrivateKey(content)
	if locked, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok && locked.PublicKey != nil {
		return locked.PublicKey, nil
	} else if err != nil {
		return nil, err
	}
	return signer.PublicKey(), nil
}

func writeLoginKey(path string) ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(key, "copse")
	if err != nil {
		return nil, err
	}
	content := pem.EncodeToMemory(block)
	return content, wire.WriteSecret(path, strings.TrimSpace(string(content)))
}
