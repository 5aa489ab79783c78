package controller

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

type secrets struct {
	token   wire.Token
	key     wire.PrivateKey
	callers httpapi.Secrets
}

func readSecrets(settings configs.Settings, log *slog.Logger) (s secrets, err error) {
	if s.token, err = wire.ReadToken(settings.TokenFile); err != nil {
		return s, err
	}
	if s.key, err = wire.ReadKey(settings.KeyFile); err != nil {
		return s, err
	}
	if s.key.Public() != s.token.Controller {
		return s, fmt.Errorf("the key %s and the token %s are from different runs of `copse init`; restore the pair", settings.KeyFile, settings.TokenFile)
	}
	if s.callers.Admin, err = api.ReadSecret(settings.AdminSecretFile); err != nil {
		return s, err
	}
	if s.callers.Viewer, err = readViewerSecret(settings.ViewerSecretFile); err != nil {
		return s, err
	}
	if s.callers.Viewer == s.callers.Admin {
		return s, fmt.Errorf("%s holds the admin secret, so viewers could change the mesh; give it a secret of its own", settings.ViewerSecretFile)
	}
	for _, path := range []string{settings.TokenFile, settings.KeyFile, settings.AdminSecretFile, settings.ViewerSecretFile, settings.TLS.KeyFile} {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o007 != 0 && runtime.GOOS != "windows" {
			log.Warn("other users can read a secret; give it mode 0600", "file", path)
		}
	}
	return s, nil
}

// readViewerSecret returns "" if there are no viewers. A file of the usual name may be missing, as in
// a mesh from before there were any, or be the bare newline that the packaged service gets in its place.
func readViewerSecret(path string) (string, error) {
	info, err := os.Stat(path)
	absent := errors.Is(err, os.ErrNotExist) || err == nil && info.Mode().IsRegular() && info.Size() <= 1
	if path == "" || absent && filepath.Base(path) == configs.Default().ViewerSecretFile {
		return "", nil
	}
	return api.ReadViewerSecret(path)
}
