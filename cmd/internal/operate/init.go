package operate

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	settingsName = "copse.yaml"
	defaultDir   = "/etc/copse"
	defaultRange = "10.64.0.0/16"
)

func newInit() *cobra.Command {
	var dir, mode string
	var ranges []string
	cmd := &cobra.Command{
		Use:   "init --dir DIR",
		Short: "Create a mesh's token, and its controller's settings and secrets",
		Long: `Init writes five files, and replaces none:

  copse.yaml      the controller's settings, annotated
  token           all that a router needs to join; copy it to each
  controller.key  the controller's private key
  admin-secret    what the commands that change the mesh need
  viewer-secret   for those who may only watch it, from another host

The mode is fixed from here on. "copse token rotate --add-range" adds a range.`,
		Example: `  copse init --dir /etc/copse
  copse init --dir mesh --range 10.64.0.0/16 --range 2001:db8:64::/48
  copse init --dir mesh --mode bridge`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			key := wire.NewPrivateKey()
			token := wire.Token{MeshKey: wire.NewMeshKey(), Controller: key.Public(), Mode: wire.Mode(mode)}
			if len(ranges) == 0 && token.Mode == wire.ModeRoute {
				ranges = []string{defaultRange}
			}
			for _, text := range ranges {
				prefix, err := netip.ParsePrefix(text)
				if err != nil {
					return fmt.Errorf("--range %q is not a prefix such as %s", text, defaultRange)
				}
				token.Ranges = append(token.Ranges, prefix)
			}
			if err := token.Check(); err != nil {
				return err
			}
			if err := writeMeshFiles(dir, token, key); err != nil {
				return err
			}
			printNextSteps(cmd, dir, token)
			return nil
		},
	}
	cmd.Flags().StringVar(&dir, "dir", defaultDir, "write the files to `DIR`")
	cmd.Flags().StringVar(&mode, "mode", string(wire.ModeRoute), "route gives each router its own prefixes; bridge joins all clients in one Ethernet segment")
	cmd.Flags().StringSliceVar(&ranges, "range", nil, "let routers announce prefixes within `CIDR`; repeatable (default "+defaultRange+" in route mode)")
	_ = cmd.MarkFlagDirname("dir")
	_ = cmd.RegisterFlagCompletionFunc("mode", cobra.FixedCompletions([]string{"route", "bridge"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// writeMeshFiles writes all the files or none.
func writeMeshFiles(dir string, token wire.Token, key wire.PrivateKey) error {
	if dir == "" {
		return errors.New("--dir is empty")
	}
	names := configs.Default()
	files := []struct {
		name  string
		write func(path string) error
	}{
		{names.TokenFile, func(path string) error { return wire.WriteSecret(path, token.Encode()) }},
		{names.KeyFile, func(path string) error { return wire.WriteKey(path, key) }},
		{names.AdminSecretFile, func(path string) error { return wire.WriteSecret(path, api.NewSecret()) }},
		{names.ViewerSecretFile, func(path string) error { return wire.WriteSecret(path, api.NewViewerSecret()) }},
		{settingsName, func(path string) error { return os.WriteFile(path, []byte(newSettings()), 0o644) }},
	}
	for _, f := range files {
		path := filepath.Join(dir, f.name)
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists, and a new token would shut out every router that has the old; choose another --dir", path)
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return fmt.Errorf("%w; choose another --dir", err)
	}
	for i, f := range files {
		if err := f.write(filepath.Join(dir, f.name)); err != nil {
			for _, written := range files[:i] {
				_ = os.Remove(filepath.Join(dir, written.name))
			}
			return fmt.Errorf("write %s: %w", f.name, err)
		}
	}
	return nil
}

func printNextSteps(cmd *cobra.Command, dir string, token wire.Token) {
	clients, ranges := "--bridge br-lan --guard-clients\nAdd --trusted-port IFACE where a DHCP server or a gateway is plugged into that bridge.", ""
	if token.Mode == wire.ModeRoute {
		clients, ranges = "--lan IFACE\nTo choose its network yourself, give --prefix CIDR in place of --lan.", fmt.Sprintf(", for addresses in %s", token.Ranges)
	}
	fmt.Fprintf(cmd.OutOrStdout(), `Created a mesh in %s mode%s.

Start the controller:
  copse controller --config %s

Copy %s, which is a secret, to each router, and start its agent:
  copse-agent --token-file token --state-dir /etc/copse --interface mesh0 %s

Give --controller HOST:%d to at least one agent that can reach this machine.
On OpenWrt, "copse image" puts all that in one firmware for every router.
`, token.Mode, ranges, filepath.Join(dir, settingsName), filepath.Join(dir, configs.Default().TokenFile), clients, wire.ControllerPort)
}

// newSettings chooses for a new mesh what cannot become the default without changing the meaning of existing files.
func newSettings() string {
	return strings.NewReplacer("#objective: "+configs.Default().Forest.Objective, "objective: throughput", "#fair_shares: false", "fair_shares: true").Replace(configs.Example)
}
