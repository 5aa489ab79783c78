//go:build ship

package packaging

import (
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// These are lines of `iw phy NAME info`.
const (
	meshPoint = "\t\t * AP\n\t\t * mesh point\n"
	on2GHz    = "\t\t\t* 2412.0 MHz [1] (20.0 dBm)\n"
	on5GHz    = "\t\t\t* 5180 MHz [36] (23.0 dBm)\n"
	withAP    = "\tvalid interface combinations:\n\t\t * #{ managed } <= 2, #{ AP, mesh point } <= 8,\n\t\t   total <= 8, #channels <= 1\n"
	withoutAP = "\tvalid interface combinations:\n\t\t * #{ managed } <= 1, #{ AP } <= 1,\n\t\t   total <= 2\n\t\t * #{ managed } <= 1, #{ mesh point } <= 1,\n"
)

func newMesh(t *testing.T, flags ...string) (token string) {
	dir := t.TempDir()
	run(t, testenv.Released(t, "copse-linux-amd64"), append([]string{"init", "--dir", dir}, flags...)...)
	return dir + "/token"
}

// plug gives the router a radio, with the settings that OpenWrt would make for it.
func (r router) plug(n int, band, mode, facts string) {
	phy, radio, device := fmt.Sprint("phy", n), fmt.Sprint("wireless.radio", n), r.path(fmt.Sprint("sys/devices/soc/wifi", n))
	r.write(phy, facts)
	must(r.t, os.MkdirAll(device, 0o755))
	must(r.t, os.MkdirAll(r.path("sys/class/ieee80211/"+phy), 0o755))
	must(r.t, os.Symlink(device, r.path("sys/class/ieee80211/"+phy+"/device")))
	factoryAP := fmt.Sprint("wireless.default_radio", n)
	r.add(radio+"=wifi-device", fmt.Sprint(radio, ".path=soc/wifi", n), radio+".band="+band, radio+".htmode="+mode, radio+".disabled=1",
		factoryAP+"=wifi-iface", fmt.Sprint(factoryAP, ".device=radio", n))
}

// flash installs an image, keeping the router's settings as sysupgrade does, and boots it.
func (r router) flash(token string, flags ...string) string {
	r.t.Helper()
	out := r.t.TempDir()
	run(r.t, testenv.Released(r.t, "copse-linux-amd64"), append([]string{"image", "--token-file", token, "--out", out, "--country", "DE"}, flags...)...)
	must(r.t, os.RemoveAll(r.path("usr")))
	must(r.t, filepath.Walk(out+"/files", func(path string, info fs.FileInfo, err error) error {
		if name := strings.TrimPrefix(path, out+"/files"); err == nil && !info.IsDir() {
			r.install(read(r.t, path), name)
			return os.Chmod(r.path(name), info.Mode())
		}
		return err
	}))
	r.install(read(r.t, files+"copse.firewall"), "firewall")
	return r.run("firewall", "") + r.run("etc/uci-defaults/95-copse-image", "")
}

func TestFirstBootFindsTheRadio(t *testing.T) {
	t.Parallel()
	token := newMesh(t)
	const good2, good5 = meshPoint + on2GHz + withAP, meshPoint + on5GHz + withAP
	for name, c := range map[string]struct {
		plug  func(router)
		flags []string
		want  []string
	}{
		"one": {func(r router) { r.plug(0, "2g", "HT20", good2) }, nil, []string{
			"wireless.copse.device=radio0", "wireless.copse.mesh_fwding=0", "wireless.copse.encryption=sae", "wireless.radio0.disabled=0",
			"wireless.radio0.country=DE", "wireless.default_radio0.disabled=1", "wireless.copse_radio0_lan.encryption=none",
		}},
		"two": {func(r router) { r.plug(0, "5g", "VHT80", good5); r.plug(1, "2g", "HE20", good2) }, nil, []string{
			"wireless.copse.device=radio1", "wireless.radio0.htmode=VHT80", "wireless.copse_radio0_lan.ssid=Village", "wireless.default_radio0.disabled=1",
		}},
		"one for both bands": {func(r router) { r.plug(0, "5g", "VHT80", good5+on2GHz) }, nil, []string{
			"wireless.copse.device=radio0", "wireless.radio0.band=2g", "wireless.radio0.channel=1", "wireless.radio0.htmode=HT20",
		}},
		"two that part 5 GHz": {func(r router) {
			r.plug(0, "5g", "VHT80", strings.Replace(good5, "23.0 dBm", "disabled", 1))
			r.plug(1, "5g", "HT40", good5)
		}, []string{"--channel=36", "--width=80"}, []string{"wireless.copse.device=radio1", "wireless.radio1.htmode=HT40"}},
		"one that does one thing": {func(r router) { r.plug(0, "2g", "HT20", meshPoint+on2GHz+withoutAP) }, nil, []string{
			"wireless.copse.device=radio0", "wireless.copse_radio0_lan=",
		}},
		"no 802.11s": {func(r router) { r.plug(0, "2g", "HT20", on2GHz) }, nil, []string{
			"wireless.copse=", "wireless.copse_radio0_lan.ssid=Village", "copse.agent.interface=mesh0",
		}},
		"another port for the line": {func(router) {}, []string{"--wan-port=lan2"}, []string{
			"network.wan.device=lan2", "network.wan6.proto=dhcpv6", "network.bridge.ports=lan1", "copse.line.network=wan wan6",
		}},
		"only cables": {func(router) {}, []string{"--mesh-port=lan2,lan9,wan"}, []string{
			"copse.agent.interface=lan2 wan", "network.bridge.ports=lan1", "firewall.copse.network=copse copse_lan2 copse_wan", "network.wan6=", "copse.line.network=",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRouter(t)
			c.plug(r)
			r.flash(token, append(c.flags, "--ssid=Village", "--open")...)
			r.want(append(c.want, "copse.agent.enabled=1", "copse.agent.lan=br-lan", "network.lan.ipaddr=", "copse.line.gateway=")...)
		})
	}
}

func TestARadioThatComesLateJoinsTheMesh(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	if printed := r.flash(newMesh(t), "--mesh-port=lan2"); !strings.Contains(printed, "no radio of this router can join") {
		t.Errorf("the log has:\n%s", printed)
	}
	const hotplug = "etc/hotplug.d/ieee80211/20-copse-image"
	r.plug(0, "2g", "HT20", meshPoint+on2GHz)
	if first, second := r.run(hotplug, "", "ACTION=add"), r.run(hotplug, "", "ACTION=add"); !strings.HasSuffix(first, "reload\n") || second != "" {
		t.Errorf("it did:\n%s\nand then:\n%s", first, second)
	}
	r.want("wireless.copse.device=radio0", "copse.agent.interface=lan2 mesh0")
}

func TestFirstBootKeepsTextAsTextAndLetsNoStrangerIn(t *testing.T) {
	t.Parallel()
	const ssid, passphrase = `-n Ann's "é" $(touch x) * =\n`, "`touch x`; # '\\' a=b "
	r, token := newRouter(t), newMesh(t, "--range=10.64.0.0/16,fd12::/48")
	r.plug(0, "2g", "HT20", meshPoint+on2GHz+withAP)
	r.flash(token, "--ssid="+ssid, "--passphrase="+passphrase, "--guest-ssid=Guests", "--gateways", "--controller=ctl.example.org")
	r.want("wireless.copse_radio0_lan.ssid="+ssid, "wireless.copse_radio0_lan.key="+passphrase, "wireless.copse_radio0_lan.encryption=psk2",
		"wireless.copse_radio0_guest.isolate=1", "copse.agent.guest_lan=br-guest", "firewall.z2.masq6=1",
		"copse.line.network=wan wan6", "copse.line.gateway=1", "copse.line.controller=ctl.example.org:7470", "copse.agent.controller=",
		"dropbear.main.PasswordAuth=off", "firewall.copse_ssh.enabled=1")
	if _, err := os.Stat(r.path("x")); err == nil {
		t.Error("a name was run")
	}
	if shadow := read(t, r.path("etc/shadow")); !strings.HasPrefix(shadow, "root:*:") {
		t.Errorf("root's password is %q", shadow)
	}
	if read(t, r.path("etc/copse/token")) != read(t, token) {
		t.Error("the router has another token")
	}
	for name, mode := range map[string]fs.FileMode{"etc/copse": 0o700, "etc/copse/token": 0o600, "etc/config/wireless": 0o600, "etc/dropbear/authorized_keys": 0o600} {
		r.wantMode(name, mode)
	}
}

func TestASysupgradeKeepsWhatIsTheRoutersOwn(t *testing.T) {
	t.Parallel()
	r, token := newRouter(t), newMesh(t)
	r.plug(0, "2g", "HT20", meshPoint+on2GHz+withAP)
	r.write("etc/shadow", "root:$1$owner:0:::::\n")
	r.write("etc/dropbear/authorized_keys", "ssh-rsa owner\n")
	r.flash(token, "--guest-ssid=Guests")
	r.want("dropbear.main.PasswordAuth=", "firewall.copse_ssh.enabled=0")
	wantFiles := func(want string) {
		t.Helper()
		if got := strings.Join(strings.Fields(run(t, "ls", r.path("etc/copse"))), " "); got != want {
			t.Errorf("/etc/copse has %s, want %s", got, want)
		}
		if keys := read(t, r.path("etc/dropbear/authorized_keys")); !strings.HasPrefix(keys, "ssh-rsa owner\nssh-ed25519") || strings.Count(keys, "\n") != 2 {
			t.Errorf("these may log in:\n%s", keys)
		}
	}
	r.write("etc/copse/key", "")
	r.write("etc/copse/assignment", "")
	r.write("uci/wireless.radio0.channel", "6\n")
	r.add("copse.agent.location=1,2")

	r.flash(token, "--guest-ssid=Guests")
	r.want("wireless.radio0.channel=6")
	r.flash(token)
	r.want("wireless.radio0.channel=1", "copse.agent.location=1,2", "wireless.copse_radio0_guest=", "copse.agent.guest_lan=", "network.copse_guest=")
	wantFiles("assignment key token")

	other := newMesh(t, "--mode=bridge")
	r.flash(other, "--gateways")
	r.want("copse.agent.lan=", "copse.agent.bridge=br-lan", "copse.agent.interface=mesh0")
	wantFiles("key token")
	if read(t, r.path("etc/copse/token")) != read(t, other) {
		t.Error("the router kept the first mesh's token")
	}
	r.flash(token)
	r.want("copse.agent.bridge=", "network.copse_client=", "dhcp.lan.interface=lan", "dhcp.lan.dhcp_option=", "dhcp.@dnsmasq[0].authoritative=1")
}

func TestTheControllersRouterKeepsItsOwnFiles(t *testing.T) {
	t.Parallel()
	r, token := newRouter(t), newMesh(t)
	r.flash(token)
	r.flash(token, "--with-controller")
	r.want("copse.agent.controller=127.0.0.1:7470", "copse.agent.name=controller", "firewall.copse_controller.enabled=0")
	r.wantMode("etc/copse/controller.key", 0o600)
	r.write("etc/copse/token", "rotated")
	r.flash(token, "--with-controller", "--controller=192.0.2.1")
	r.want("firewall.copse_controller.enabled=1", "copse.line.controller=")
	if got := read(t, r.path("etc/copse/token")); got != "rotated" {
		t.Error("the image's token replaced the controller's")
	}
}

func TestEachBridgeGatewayDrawsAnAddressAndAPool(t *testing.T) {
	t.Parallel()
	token := newMesh(t, "--mode=bridge")
	for lot, want := range map[string][]string{
		"":      nil,
		"0":     {"network.copse_server.ipaddr=10.9.0.2/16", "dhcp.lan.start=1024"},
		"64322": {"network.copse_server.ipaddr=10.9.3.254/16", "dhcp.lan.start=64512"},
	} {
		r := newRouter(t)
		if lot != "" {
			r.add("copse.image=image", "copse.image.lot="+lot)
		}
		r.flash(token, "--gateways", "--gateway-address=10.9.0.1/16")
		r.want(append(want, "copse.agent.gateway_address=10.9.0.1/16", "network.lan.ipaddr=", "network.copse_server.auto=0", "dhcp.lan.interface=copse_server",
			"dhcp.lan.dhcp_option=3,10.9.0.1 6,10.9.0.1", "dhcp.lan.ra=disabled", "dhcp.@dnsmasq[0].authoritative=0", "firewall.z1.device=copse-shared")...)
		if own, _ := netip.ParsePrefix(r.get("network.copse_server.ipaddr")); !netip.MustParsePrefix("10.9.0.0/22").Contains(own.Addr()) {
			t.Errorf("its address is %v", own)
		}
	}
}
