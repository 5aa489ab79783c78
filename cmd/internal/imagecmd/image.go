// Package imagecmd is `copse image`, which prepares one OpenWrt firmware for all the routers of a mesh.
package imagecmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/internal/wire"
)

// imageDir holds what the first boot reads. A sysupgrade restores /etc over the new firmware's, so it cannot be there.
const imageDir = "usr/share/copse/image/"

type options struct {
	tokenFile, out, builder, profile, dist, sshKey, wanPort, gatewayAddress string

	radio
	meshPorts, trustedPorts, controllers, dns []string
	gateways, withController                  bool
}

// Command returns `copse image`.
func Command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "image --country CODE",
		Short: "Prepare one OpenWrt firmware for every router of the mesh",
		Long: `Image writes a folder of files and a list of packages for OpenWrt's Image Builder.
A router with that firmware finds its radio, makes its own key, joins the mesh, and
gets its name and addresses from the controller. The mode is the token's.

Root may log in only with an SSH key. Without --ssh-key, one is made beside the token.
The folder and the firmware hold the mesh's secrets.`,
		Example: `  copse image --token-file mesh/token --builder builder --country DE --gateways --controller 192.168.1.20 --ssid Village --open
  copse image --token-file mesh/token --builder builder --country DE --gateways --with-controller --out first`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd.OutOrStdout()) },
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&o.tokenFile, "token-file", "/etc/copse/token", "the `FILE` that holds the mesh's token")
	f.StringVar(&o.out, "out", "image", "write to `DIR`, which must be new or empty")
	f.StringVar(&o.builder, "builder", "", "the unpacked Image Builder's `DIR`, which tells the processor (default: take Copse from a feed)")
	f.StringVar(&o.profile, "profile", "", "the router's `NAME` in the Image Builder, so that its drivers can be checked")
	f.StringVar(&o.dist, "dist", "", "the `DIR` of Copse's packages (default: that of this program)")
	f.StringVar(&o.country, "country", "", "the `CODE` of the country whose radio rules apply, such as DE")
	f.IntVar(&o.channel, "channel", 1, "the mesh's channel, whose `NUMBER` chooses the band and so the radio")
	f.IntVar(&o.width, "width", 20, "its width in `MHZ`: 20, or on 5 GHz also 40 or 80")
	f.StringVar(&o.meshID, "mesh-id", "", "the 802.11s mesh's `NAME` (default: derived from the token)")
	f.StringVar(&o.meshKeyFile, "mesh-key-file", "", "a `FILE` that holds its passphrase (default: derived from the token)")
	f.StringSliceVar(&o.meshPorts, "mesh-port", nil, "use the Ethernet port `IFACE` for a cable to other routers; repeatable")
	f.StringVar(&o.clients.ssid, "ssid", "", "offer clients a network of this `NAME` (default: only the LAN ports)")
	f.StringVar(&o.clients.passphrase, "passphrase", "", "its WPA2 passphrase, as `TEXT`")
	f.BoolVar(&o.open, "open", false, "give it no passphrase")
	f.StringVar(&o.guests.ssid, "guest-ssid", "", "in route mode, offer a network of this `NAME` that reaches only the Internet")
	f.StringVar(&o.guests.passphrase, "guest-passphrase", "", "its WPA2 passphrase, as `TEXT` (default: none)")
	f.BoolVar(&o.gateways, "gateways", false, "make a gateway of each router whose WAN port has a working line")
	f.StringVar(&o.wanPort, "wan-port", "", "make the Ethernet port `IFACE` the WAN, as on a model that has none")
	f.StringSliceVar(&o.dns, "dns", []string{"9.9.9.9"}, "the `ADDRESS` of a DNS server that every line reaches, by which gateways also check theirs; repeatable")
	f.StringVar(&o.gatewayAddress, "gateway-address", "", "in bridge mode, the `CIDR` that the gateways share: the first address of a /16 (default "+defaultGatewayAddress+")")
	f.StringSliceVar(&o.trustedPorts, "trusted-port", nil, "in bridge mode, the port `IFACE` on which a DHCP server may be; repeatable")
	f.StringSliceVar(&o.controllers, "controller", nil, "the controller's `HOST[:PORT]`, as WAN ports reach it; repeat it for each standby")
	f.BoolVar(&o.withController, "with-controller", false, "include the controller and its secrets; flash this image to one router only")
	f.StringVar(&o.sshKey, "ssh-key", "", "a `FILE` of the public keys that may log in as root")
	for _, name := range []string{"out", "builder", "dist"} {
		_ = cmd.MarkFlagDirname(name)
	}
	cmd.MarkFlagsMutuallyExclusive("open", "passphrase")
	return cmd
}

func (o *options) run(w io.Writer) error {
	if o.out == "" {
		return errors.New("--out is empty")
	} else if entries, _ := os.ReadDir(o.out); len(entries) > 0 {
		return fmt.Errorf("%s is not empty; remove it, or choose another --out", o.out)
	}
	token, err := wire.ReadToken(o.tokenFile)
	if err != nil {
		return err
	}
	chosen, err := o.settings(token)
	if err != nil {
		return err
	}
	files := tree{imageDir + "settings": secret(chosen.uci()), imageDir + "token": secret([]byte(token.Encode() + "\n"))}
	files.addScript("defaults.sh", "etc/uci-defaults/95-copse-image")
	files.addScript("functions.sh", imageDir+"functions.sh")
	files.addScript("radio-added.sh", "etc/hotplug.d/ieee80211/20-copse-image")
	if chosen["gateway_address"] != "" {
		files.addScript("line-up.sh", "etc/hotplug.d/iface/70-copse-image")
	}
	ours := []string{agentPackage}
	if o.withController {
		ours = append(ours, controllerPackage)
		if err := files.addController(filepath.Dir(o.tokenFile), token); err != nil {
			return fmt.Errorf("--with-controller: %w", err)
		}
	}
	packages, err := o.install(files, ours, token.Mode)
	if err != nil {
		return err
	}
	keys, login, err := o.logins()
	if err != nil {
		return err
	}
	files[imageDir+"authorized_keys"] = secret(keys)
	if err := files.write(o.out, packages); err != nil {
		return err
	}
	return o.printNextSteps(w, token, login)
}

// install adds our packages to the files if it can, and returns the list for the Image Builder.
func (o *options) install(files tree, ours []string, mode wire.Mode) ([]string, error) {
	if o.builder == "" {
		if o.profile != "" || o.dist != "" {
			return nil, errors.New("--profile and --dist need --builder")
		}
		return slices.Concat(packagesFor(mode, nil), ours), nil
	}
	b, err := readBuilder(o.builder, o.profile)
	if err != nil {
		return nil, err
	}
	program, _ := os.Executable() // without it, the working folder serves
	for _, name := range ours {
		if err := files.addPackage(cmp.Or(o.dist, filepath.Dir(program)), name, b.architecture); err != nil {
			return nil, err
		}
	}
	return packagesFor(mode, b.packages), nil
}

func (o *options) printNextSteps(w io.Writer, token wire.Token, login string) error {
	out, err := filepath.Abs(o.out)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, `Wrote the files and packages of a mesh in %s mode to %s. Keep them and the firmware secret.
Root logs in with %s.

Build the firmware:
  make -C %s image PROFILE=%s FILES=%s PACKAGES="$(cat %s)" BIN_DIR=%s
`, token.Mode, o.out, login, shellWord(cmp.Or(o.builder, "BUILDER")), shellWord(cmp.Or(o.profile, "ROUTER")),
		shellWord(out+"/files"), shellWord(out+"/packages"), shellWord(out+"/firmware"))
	for _, note := range []struct {
		applies bool
		text    string
	}{
		{o.builder == "", "The list names Copse's own packages, which the Image Builder must find in a feed. With --builder they are among the files."},
		{o.withController, "Flash it to one router only. For the others, make an image with the same flags but --with-controller."},
		{!o.withController && len(o.controllers) == 0, "These routers have no --controller, so one that reaches it must be in the mesh, as with --with-controller."},
		{!o.gateways, "None of these routers becomes a gateway, as --gateways is not given."},
		{o.channel > 11 && o.channel < 36 || o.channel > 48, fmt.Sprintf("Many countries forbid channel %d, and a radio then stays silent. Try one router first.", o.channel)},
		{o.channel >= 36 && o.profile == "", "ath10k-ct has no 802.11s on the QCA9880 and QCA9887. With --builder and --profile it is replaced there."},
	} {
		if note.applies {
			fmt.Fprintf(w, "\n%s\n", note.text)
		}
	}
	return nil
}

// quote makes one word of any text, for a shell and for UCI alike.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func shellWord(text string) string {
	if madeOf(text, "/._-+") {
		return text
	}
	return quote(text)
}

// madeOf reports whether text has something, and only ASCII letters, digits and the given marks.
func madeOf(text, marks string) bool {
	return text != "" && strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"+marks) == ""
}

func inMesh(token wire.Token, address netip.Addr) bool {
	return wire.Within(token.Ranges, netip.PrefixFrom(address, address.BitLen()))
}
