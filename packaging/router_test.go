//go:build ship

package packaging

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// factory is what matters of a new router's settings, but for its radios.
const factory = `system.@system[0]=system
system.@system[0].hostname=OpenWrt
network.globals=globals
network.globals.ula_prefix=fd11:2222:3333::/48
network.bridge=device
network.bridge.name=br-lan
network.bridge.type=bridge
network.bridge.ports=lan1
network.bridge.ports=lan2
network.lan=interface
network.lan.device=br-lan
network.lan.proto=static
network.lan.ipaddr=192.168.1.1
network.lan.netmask=255.255.255.0
network.wan=interface
network.wan.device=wan
network.wan6=interface
network.wan6.device=wan
dhcp.@dnsmasq[0]=dnsmasq
dhcp.lan=dhcp
dhcp.lan.interface=lan
firewall.z1=zone
firewall.z1.name=lan
firewall.z1.network=lan
firewall.z2=zone
firewall.z2.name=wan
dropbear.main=dropbear
copse.agent=agent
copse.agent.interface=mesh0`

// router is a folder that stands in for OpenWrt's root, in which our scripts run under BusyBox.
type router struct {
	t    *testing.T
	root string
}

func newRouter(t *testing.T) router {
	testenv.Program(t, "python3", "python3")
	r := router{t, t.TempDir()}
	for _, folder := range []string{"uci", "var/run", "var/lock", "sys/class/ieee80211", "sys/class/net/lan2", "sys/class/net/wan"} {
		must(t, os.MkdirAll(r.path(folder), 0o755))
	}
	for name, script := range map[string]string{
		"uci": read(t, "testdata/uci"), "jsonfilter": read(t, "testdata/jsonfilter"), "iw": "#!/bin/sh\ncat \"$UCI/../$2\"",
		"reload_config": "#!/bin/sh\necho reload", "logger": "#!/bin/sh\necho \"$5\"",
	} {
		r.write("bin/"+name, script)
	}
	for _, config := range []string{"dropbear", "firewall", "dhcp", "network", "wireless", "copse"} {
		r.write("etc/config/"+config, "")
	}
	r.write("etc/shadow", "root:::0:99999:7:::\n")
	r.add(strings.Split(factory, "\n")...)
	return r
}

func (r router) path(name string) string { return filepath.Join(r.root, name) }

func (r router) write(name, content string) {
	must(r.t, os.MkdirAll(filepath.Dir(r.path(name)), 0o755))
	must(r.t, os.WriteFile(r.path(name), []byte(content), 0o755))
}

// add appends each KEY=VALUE to the router's settings.
func (r router) add(settings ...string) {
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		before, _ := os.ReadFile(r.path("uci/" + key))
		r.write("uci/"+key, string(before)+value+"\n")
	}
}

func (r router) get(key string) string {
	values, _ := os.ReadFile(r.path("uci/" + key))
	return strings.ReplaceAll(strings.TrimSuffix(string(values), "\n"), "\n", " ")
}

// want checks each KEY=VALUE, where no value means no such setting.
func (r router) want(settings ...string) {
	r.t.Helper()
	for _, setting := range settings {
		if key, value, _ := strings.Cut(setting, "="); r.get(key) != value {
			r.t.Errorf("%s is %q, want %q", key, r.get(key), value)
		}
	}
}

// install copies a script, with its paths moved into the root.
func (r router) install(script, name string) {
	r.write(name, regexp.MustCompile(`([\s=">])(/(etc|var|sys|usr/share|lib)/)`).ReplaceAllString(script, "${1}"+r.root+"$2"))
}

func (r router) try(name, input string, variables ...string) (string, error) {
	cmd := ash(r.t, r.path(name))
	cmd.Env = append(variables, "UCI="+r.path("uci"), "PATH="+r.path("bin")+":/usr/bin:/bin")
	cmd.Dir, cmd.Stdin = r.root, strings.NewReader(input)
	printed, err := cmd.CombinedOutput()
	return string(printed), err
}

func (r router) run(name, input string, variables ...string) string {
	r.t.Helper()
	printed, err := r.try(name, input, variables...)
	if err != nil || strings.Contains(printed, "uci: ") || strings.Contains(printed, ": line ") {
		r.t.Fatalf("%s: %v\n%s", name, err, printed)
	}
	return printed
}

func (r router) wantMode(name string, mode fs.FileMode) {
	r.t.Helper()
	info, err := os.Stat(r.path(name))
	must(r.t, err)
	if info.Mode().Perm() != mode {
		r.t.Errorf("%s has mode %v, want %v", name, info.Mode().Perm(), mode)
	}
}
