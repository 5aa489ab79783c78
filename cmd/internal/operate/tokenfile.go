package operate

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

func newTokenSave() *cobra.Command {
	var flags controllerFlags
	cmd := &cobra.Command{
		Use:   "save",
		Short: "Bring this host's token file up to date",
		Long: `Save writes the latest mesh key to the token file that the settings name. Use it
on a standby's host, or where the controller may not write that file. The key
does not cross the network: it is derived from controller.key.`,
		Example: `  copse token save
  copse token save --config /etc/copse/copse.yaml --http 192.0.2.1:7471`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			keys, err := ask(cmd, &flags, api.Client.Keys)
			if err != nil {
				return err
			}
			path, err := saveToken(&flags, keys)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s has key %d.\n", path, keys.Edition)
			}
			return err
		},
	}
	flags.register(cmd)
	return cmd
}

// saveToken makes sure that the token file holds the latest key, and returns its path.
func saveToken(flags *controllerFlags, keys *api.Keys) (path string, _ error) {
	if keys.Rotating {
		return "", errors.New("a rotation is under way; wait until `copse token status` says that the old key is retired")
	}
	if flags.settingsFile() == "" {
		return "", errors.New("give --config, whose settings name the token file")
	}
	settings, err := configs.Locate(flags.settingsFile())
	if err != nil {
		return "", err
	}
	token, err := wire.ReadToken(settings.TokenFile)
	if err != nil {
		return "", err
	}
	edition := wire.Edition{Number: keys.Edition, Serial: wire.Serial(keys.Serial)}
	copy(edition.Salt[:], keys.Salt)
	if keys.Network != token.Network() {
		return "", fmt.Errorf("%s is the token of another mesh than that controller's", settings.TokenFile)
	} else if edition.Compare(token.Edition) <= 0 {
		return settings.TokenFile, nil
	}
	key, err := wire.ReadKey(settings.KeyFile)
	if err != nil {
		return "", err
	} else if key.Public() != token.Controller {
		return "", fmt.Errorf("the key %s does not belong to the token %s", settings.KeyFile, settings.TokenFile)
	}
	if path, err = filepath.EvalSymlinks(settings.TokenFile); err != nil {
		return "", err
	}
	token = token.With(wire.Keys{Edition: edition, Current: edition.Key(key), Ranges: keys.Ranges})
	return settings.TokenFile, wire.ReplaceSecret(path, token.Encode())
}
