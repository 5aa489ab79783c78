//go:build ship

package packaging

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	feed  = "../configs/openwrt/copse-agent"
	files = feed + "/files/"
)

func ash(t *testing.T, args ...string) *exec.Cmd {
	return exec.Command(testenv.Program(t, "busybox", "busybox"), append([]string{"ash"}, args...)...)
}

// service runs an action of the init script, and calls the agent AGENT in what it returns.
func service(t *testing.T, config, action string) (string, error) {
	t.Helper()
	file, agent := filepath.Join(t.TempDir(), "copse"), testenv.Released(t, "copse-agent-linux-amd64")
	must(t, os.WriteFile(file, []byte(config), 0o600))
	printed, err := ash(t, "testdata/rc.common", files+"copse.init", file, agent, action).CombinedOutput()
	return strings.ReplaceAll(string(printed), agent, "AGENT"), err
}

func TestTheShippedSettingsStartNothing(t *testing.T) {
	if got, err := service(t, read(t, files+"copse.config"), "start"); got != "trigger|copse|\n" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestEveryOptionBecomesAFlag(t *testing.T) {
	agent, _, _ := strings.Cut(read(t, files+"copse.config"), "config line")
	config := strings.NewReplacer("#option", "option", "#list", "list", "enabled '0'", "enabled '1'",
		"library-roof", `Ann "&" $(Bo) *`).Replace(agent) + "list interface 'eth*'\nlist controller '[fd00::2]:7470'\n"
	got, err := service(t, config, "start")
	must(t, err)
	want := `open|agent|
command|AGENT|--token-file=/etc/copse/token|--state-dir=/etc/copse|--syslog|--hook=/usr/libexec/copse-hook|` +
		`--name=Ann "&" $(Bo) *|--location=52.52,13.405|--link-figures=/tmp/link-figures.json|` +
		`--uplink-capacity=50|--bridge=br-lan|--bridge-cost=4|--log-level=debug|--uplink=wan|--uplink=wwan0|--interface=mesh0|--interface=eth*|` +
		`--interface-cost=wg0=8|--neighbour=fe80::2%wg0|--prefix=10.64.1.0/24|--lan=br-lan|--guest-lan=br-guest|--uplink-check=192.0.2.1|` +
		`--gateway-address=10.64.0.1/16|--segment=guests=br-guest|--trusted-port=lan1|` +
		`--controller=10.64.1.2:7470|--controller=[fd00::2]:7470|--uplink-backup|--guard-uplink|--guard-clients|--local-multicast|--observe|--never-bridge|--no-remote-settings|
file|AGENT|/etc/copse/token|
respawn|3600|1|0|
term_timeout|10|
stderr|1|
close|
trigger|copse|
`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	help := run(t, testenv.Released(t, "copse-agent-linux-amd64"), "--help")
	for _, flag := range regexp.MustCompile(`(?m)^  (--[a-z-]+)`).FindAllStringSubmatch(help, -1) {
		if name := flag[1]; name != "--version" && !strings.Contains(got, name+"=") && !strings.Contains(got, name+"|") {
			t.Errorf("no option sets %s", name)
		}
	}
}

func TestAReloadKeepsTheAgentIfItWouldRefuseTheSettings(t *testing.T) {
	dir := t.TempDir()
	run(t, testenv.Released(t, "copse-linux-amd64"), "init", "--dir", dir, "--range", "10.64.0.0/16")
	// With no agent running, a radio that is not up yet is no reason to refuse.
	config := fmt.Sprintf("config agent agent\noption token_file %s/token\noption state_dir %[1]s\nlist interface no-radio-yet\n", dir)
	if got, err := service(t, config+"list prefix 10.64.1.0/24", "reload"); err != nil || !strings.Contains(got, "open|agent") {
		t.Errorf("good settings: %v\n%s", err, got)
	}
	for slip, complaint := range map[string]string{
		"list prefix 10.65.1.0/24":    "outside the mesh's ranges",
		"list prefix 10.64.1":         "an address and a length",
		"option token_file /no/token": "/no/token: no such file",
	} {
		got, err := service(t, config+slip, "reload")
		if err == nil || strings.Contains(got, "trigger|") || !strings.Contains(got, complaint) || !strings.Contains(got, "not reloaded") {
			t.Errorf("%s: %v\n%s", slip, err, got)
		}
	}
}

func TestSettingsFromAnEarlierReleaseKeepTheirMeaning(t *testing.T) {
	got, err := service(t, "config agent agent\nlist interface mesh0\noption uplink wan\noption controller 10.64.1.2:7470\n", "start")
	if err != nil || !strings.Contains(got, "|--uplink=wan|--interface=mesh0|--controller=10.64.1.2:7470|\n") {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestEachPartOfTheFirewallIsAddedOnce(t *testing.T) {
	added := func(existing string) string {
		return runCommand(t, ash(t, "-c", fmt.Sprintf(
			`uci() { case "$*" in -q\ get\ firewall.%s) ;; -q*) false ;; *) echo "$@" ;; esac; }; . %scopse.firewall`, existing, files)))
	}
	first, upgrade := added("none"), added("copse")
	for line, inUpgrade := range map[string]bool{
		"set firewall.copse=zone": false, "set firewall.copse.forward=ACCEPT": false, "set firewall.copse_to_lan=forwarding": false,
		"set firewall.copse_agent.proto=tcp udp": false, fmt.Sprint("set firewall.copse_agent.dest_port=", wire.NeighbourPort): false,
		"add_list firewall.copse.device=copse-gw": true, "set firewall.copse_overlay.dest_port=7470": true,
		"set firewall.copse_dns.dest_port=53": true, "commit firewall": true,
	} {
		if !strings.Contains(first, line+"\n") || strings.Contains(upgrade, line+"\n") != inUpgrade {
			t.Errorf("%q is wrong in the first run:\n%s\nor in an upgrade:\n%s", line, first, upgrade)
		}
	}
	if again := added("*"); again != "" {
		t.Errorf("a second run did:\n%s", again)
	}
}

// unpackIpk returns the folders of a package's files and of its scripts.
func unpackIpk(t *testing.T) (data, control string) {
	t.Helper()
	outer, data, control := t.TempDir(), t.TempDir(), t.TempDir()
	run(t, "tar", "-C", outer, "-xzf", testenv.Released(t, "copse-agent_*_mipsel_24kc.ipk"))
	run(t, "tar", "-C", data, "-xpzf", filepath.Join(outer, "data.tar.gz"))
	run(t, "tar", "-C", control, "-xzf", filepath.Join(outer, "control.tar.gz"))
	return data, control
}

func TestTheIpkLeavesTheAgentRunningDuringAnUpgrade(t *testing.T) {
	data, control := unpackIpk(t)
	if fields := read(t, control+"/control"); !strings.Contains(fields, "Architecture: mipsel_24kc\n") || read(t, control+"/conffiles") != "/etc/config/copse\n" {
		t.Errorf("wrong architecture or conffiles:\n%s", fields)
	}
	must(t, os.WriteFile(data+"/lib/functions.sh", []byte("default_prerm() { echo stopped; }; default_postinst() { echo started; }"), 0o644))
	for upgrade, want := range map[string]string{"0": "stopped\nstarted\n", "1": "started\n"} {
		scripts := ash(t, "-c", `"$0"/prerm && "$0"/postinst`, control)
		scripts.Env = []string{"IPKG_INSTROOT=" + data, "PKG_UPGRADE=" + upgrade}
		if got := runCommand(t, scripts); got != want {
			t.Errorf("with PKG_UPGRADE=%s: %q, want %q", upgrade, got, want)
		}
	}
}

// TestTheFeedInstallsWhatTheIpkHolds runs the Makefile's own recipes, with empty files for OpenWrt's build system.
func TestTheFeedInstallsWhatTheIpkHolds(t *testing.T) {
	ipk, _ := unpackIpk(t)
	top, source, installed := t.TempDir(), t.TempDir(), t.TempDir()
	must(t, os.MkdirAll(top+"/feeds/packages/lang/golang", 0o755))
	for name, content := range map[string]string{
		"feeds/packages/lang/golang/golang-package.mk": "", "package.mk": "",
		"rules.mk":   "CP=cp -r\nINSTALL_DIR=install -d\nINSTALL_BIN=install -m755\nINSTALL_DATA=install -m644\nINSTALL_CONF=install -m600\n",
		"recipes.mk": "all:\n\t$(Build/Prepare)\n\t$(call Package/copse-agent/install," + installed + ")\n",
	} {
		must(t, os.WriteFile(filepath.Join(top, name), []byte(content), 0o644))
	}
	run(t, testenv.Program(t, "make", "make"), "-C", feed, "-f", "Makefile", "-f", top+"/recipes.mk",
		"TOPDIR="+top, "INCLUDE_DIR="+top, "PKG_BUILD_DIR="+source, "GO_PKG_BUILD_BIN_DIR="+ipk+"/usr/bin")
	run(t, "go", "list", "-C", source, "-deps", "./cmd/copse-agent")
	if diff := cmp.Diff(describeFiles(t, ipk), describeFiles(t, installed)); diff != "" {
		t.Error(diff)
	}
	if kept := read(t, ipk+"/lib/upgrade/keep.d/copse"); kept != "/etc/copse/\n" {
		t.Errorf("sysupgrade keeps %q, and not the folder of the key", kept)
	}
}

func TestTheFeedBuildsSmallForMIPS(t *testing.T) {
	top := t.TempDir()
	must(t, os.MkdirAll(top+"/feeds/packages/lang/golang", 0o755))
	for name, content := range map[string]string{
		"feeds/packages/lang/golang/golang-package.mk": "GoPackage/Build/Compile=go install $(1)\nBuild/Compile=$(call GoPackage/Build/Compile)\n",
		"package.mk": "", "rules.mk": "", "recipes.mk": "all:\n\t@printf '%s\\n' $(Build/Compile)\n",
	} {
		must(t, os.WriteFile(filepath.Join(top, name), []byte(content), 0o644))
	}
	small := strings.Join(regexp.MustCompile(`(?m)^-.*`).FindAllString(read(t, "mips.flags"), -1), "\n")
	for arch, flags := range map[string]string{"mips": small, "mipsle": small, "arm64": ""} {
		got := run(t, testenv.Program(t, "make", "make"), "-s", "-C", feed, "-f", "Makefile", "-f", top+"/recipes.mk",
			"TOPDIR="+top, "INCLUDE_DIR="+top, "GO_ARCH="+arch)
		if want := strings.TrimSpace("go\ninstall\n" + flags); strings.TrimSpace(got) != want {
			t.Errorf("%s is built by %q, want %q", arch, got, want)
		}
	}
}

func describeFiles(t *testing.T, root string) (described []string) {
	must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			described = append(described, fmt.Sprint(strings.TrimPrefix(path, root), " ", info.Mode(), " ", info.Size()))
		}
		return err
	}))
	return described
}
