package controller

import (
	"fmt"
	"log/slog"
	"os"
	"runtime"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

type secrets struct {
	token wire.Token
	key   wire.PrivateKey
	admin string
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
	if s.admin, err = api.ReadSecret(settings.AdminSecretFile); err != nil {
		return s, err
	}
	for _, path := range []string{settings.TokenFile, settings.KeyFile, settings.AdminSecretFile} {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o007 != 0 && runtime.GOOS != "windows" {
			log.Warn("other users can read a secret; give it mode 0600", "file", path)
		}
	}
	return s, nil
}
