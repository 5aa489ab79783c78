package agentcmd

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// pages maps the name of each page of the manual, and of each commented file of settings, to its text.
func pages(t *testing.T) map[string]string {
	found := map[string]string{}
	for _, root := range []string{"README.md", "docs", "configs"} {
		err := filepath.WalkDir(filepath.Join(repository, root), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !slices.Contains([]string{".md", ".config", ".default", ".conf", ".yaml"}, filepath.Ext(path)) {
				return err
			}
			text, err := os.ReadFile(path)
			found[strings.TrimPrefix(path, repository+"/")] = string(text)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return found
}

// A command must work on both platforms, and have the same effect, unless its page or its tool is for one alone.
func TestTheManualsNetworkCommandsWorkOnEachPlatform(t *testing.T) {
	command := regexp.MustCompile("`((?:" + networkTools + ") [^`]*)`|(?m)^    ((?:" + networkTools + ") .*)")
	// These are names of things, and no advice to run them.
	names := []string{"ip route get"}
	for page, text := range pages(t) {
		var script []string
		for _, match := range command.FindAllStringSubmatch(text, -1) {
			if line := match[1] + match[2]; !slices.Contains(names, line) && !strings.HasPrefix(line, "bridge copse") {
				script = append(script, line)
			}
		}
		for _, match := range regexp.MustCompile(`(?s)cat >>/etc/nftables.conf <<EOF(.*?)\n +EOF`).FindAllStringSubmatch(text, -1) {
			script = append(script, "nft -f - <<EOF"+match[1]+"\nEOF")
		}
		if len(script) == 0 {
			continue
		}
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			var outcomes [][]string
			for _, platform := range platforms {
				r, lines := newGateway(t), slices.Clone(script)
				r.ip(slices.Concat(ownersRoutes, tunnel, []string{"link add br0 type bridge"})...)
				if r.run("iptables", "iptables", "-N DOCKER-USER"); platform == "OpenWrt" {
					if page == "docs/guides/linux.md" {
						continue
					}
					lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "DOCKER-USER") }) // Docker brings iptables
				}
				if printed, err := r.shell(platform, "set -x; N=2\n"+strings.Join(lines, "\n")); err != nil {
					t.Errorf("on %s: %v\n%s", platform, err, printed)
				}
				outcomes = append(outcomes, r.holdings())
			}
			if diff := cmp.Diff(outcomes[0], outcomes[len(outcomes)-1]); diff != "" {
				t.Errorf("the outcomes on Debian (-) and OpenWrt (+) differ:\n%s", diff)
			}
		})
	}
}

// The guide runs from top to bottom under BusyBox's shell, with its paths moved into a folder. OpenWrt's own programs are left out.
func TestSettingUpOpenWrtByHandRunsOnBusyBox(t *testing.T) {
	const prelude = `mkdir -p bin root/tmp root/etc/copse
		for program in uci opkg apk service copse-agent; do echo '#!/bin/sh' >bin/$program; chmod +x bin/$program; done
		PATH=$PWD/bin:$PATH
		echo 'DISTRIB_ARCH=mipsel_24kc' >root/etc/openwrt_release`
	onTheComputer := regexp.MustCompile(`^(packaging/|dist/|scp |make | +PACKAGES|mkdir -p files|tar .*/path/to/)`)
	script := []string{prelude, "set -x"}
	for _, match := range regexp.MustCompile(`(?m)^    (.*)`).FindAllStringSubmatch(pages(t)["docs/guides/openwrt-by-hand.md"], -1) {
		line := strings.NewReplacer(" /", " root/", ">/", ">root/", "reboot", "true").Replace(match[1])
		switch {
		case onTheComputer.MatchString(line):
			continue
		case strings.HasPrefix(line, "mv root/tmp/token"):
			script = append(script, "echo secret >root/tmp/token")
		}
		script = append(script, line)
	}
	script = append(script, "set +x; grep -q mipsel root/etc/openwrt_release; cat root/etc/copse/token")
	if printed, err := newGateway(t).shell("OpenWrt", strings.Join(script, "\n")); err != nil || !strings.Contains(printed, "\nsecret\n") {
		t.Errorf("%v\n%s", err, printed)
	}
}
