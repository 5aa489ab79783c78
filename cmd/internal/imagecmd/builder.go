package imagecmd

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

const meshSupplicant = "wpad-mesh-mbedtls"

// builder is what an unpacked Image Builder says of the router.
type builder struct {
	architecture string
	// packages are those that its profile adds.
	packages []string
}

func readBuilder(dir, profile string) (b builder, _ error) {
	config, err := os.ReadFile(filepath.Join(dir, ".config"))
	if b.architecture = strings.Trim(restOfLine(string(config), "CONFIG_TARGET_ARCH_PACKAGES="), `"`); err != nil || !madeOf(b.architecture, "._-") {
		return b, fmt.Errorf("--builder %s is not an unpacked Image Builder: it has no .config that names a processor", dir)
	}
	if profile == "" {
		return b, nil
	}
	targets, err := os.ReadFile(filepath.Join(dir, ".targetinfo"))
	if err != nil {
		return b, fmt.Errorf("--builder: %w", err)
	}
	// The file describes every target, and some share a profile's name.
	target := strings.Trim(restOfLine(string(config), "CONFIG_TARGET_BOARD="), `"`) + "/" + strings.Trim(restOfLine(string(config), "CONFIG_TARGET_SUBTARGET="), `"`)
	text := string(targets)
	if _, own, found := strings.Cut(text, "\nTarget: "+target+"\n"); found {
		text, _, _ = strings.Cut(own, "\nTarget: ")
	}
	for _, name := range []string{"DEVICE_" + profile, profile} {
		if _, description, found := strings.Cut(text, "\nTarget-Profile: "+name+"\n"); found {
			b.packages = strings.Fields(restOfLine(description, "Target-Profile-Packages:"))
			return b, nil
		}
	}
	return b, fmt.Errorf("--profile %q is not among those that `make -C %s info` lists", profile, shellWord(dir))
}

// restOfLine returns what follows the prefix on the first line that has it.
func restOfLine(text, prefix string) string {
	_, rest, _ := strings.Cut("\n"+text, "\n"+prefix)
	rest, _, _ = strings.Cut(rest, "\n")
	return rest
}

// packagesFor returns what to add to a profile's packages, and, after a minus, what to leave out.
func packagesFor(mode wire.Mode, profile []string) []string {
	list := []string{meshSupplicant, "iw", "kmod-vxlan", "kmod-nf-conntrack-netlink", "kmod-ifb", "kmod-sched-core"}
	if mode == wire.ModeBridge {
		list = append(list, "kmod-nft-bridge", "kmod-macvlan")
	}
	// ath10k-ct has no 802.11s on wave-1 radios, though it says that it has.
	wave1 := slices.ContainsFunc(profile, func(name string) bool {
		return strings.HasPrefix(name, "ath10k-firmware-qca988x-ct") || strings.HasPrefix(name, "ath10k-firmware-qca9887-ct")
	})
	for _, name := range slices.Concat([]string{"wpad-basic-mbedtls", "wpad-basic-openssl", "wpad-basic-wolfssl"}, profile) {
		before, after, candela := strings.Cut(name, "-ct")
		switch {
		case slices.Contains(list, "-"+name):
		case strings.HasPrefix(name, "wpad") && name != meshSupplicant:
			list = append(list, "-"+name)
		case wave1 && candela && strings.HasPrefix(name, "kmod-ath10k"):
			list = append(list, "-"+name, before+after)
		case wave1 && candela && strings.HasPrefix(name, "ath10k-firmware"):
			list = append(list, "-"+name, before)
		}
	}
	return list
}
