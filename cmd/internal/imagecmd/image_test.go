package imagecmd

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/internal/wire"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content), 0o600))
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func archive(t *testing.T, name, content string) string {
	var packed bytes.Buffer
	zipped := gzip.NewWriter(&packed)
	entries := tar.NewWriter(zipped)
	must(t, entries.WriteHeader(&tar.Header{Name: name, Size: int64(len(content)), Mode: 0o755}))
	_, err := entries.Write([]byte(content))
	must(t, err)
	must(t, entries.Close())
	must(t, zipped.Close())
	return packed.String()
}

// workshop enters a folder with a mesh, an Image Builder and packages.
func workshop(t *testing.T) wire.Token {
	t.Chdir(t.TempDir())
	key := wire.NewPrivateKey()
	token := wire.Token{MeshKey: wire.NewMeshKey(), Controller: key.Public(), Mode: wire.ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	ipk := func(name, content string) string { return archive(t, "./data.tar.gz", archive(t, name, content)) }
	const suffix = "/copse-agent_1_mips_24kc.ipk"
	good := ipk("./usr/libexec/copse-hook", "for mips")
	for path, content := range map[string]string{
		"mesh/token": token.Encode(), "mesh/copse.yaml": "", "mesh/admin-secret": "admin",
		"bridge":          wire.Token{MeshKey: token.MeshKey, Controller: token.Controller, Mode: wire.ModeBridge}.Encode(),
		"builder/.config": "CONFIG_TARGET_BOARD=\"ath79\"\nCONFIG_TARGET_SUBTARGET=\"generic\"\nCONFIG_TARGET_ARCH_PACKAGES=\"mips_24kc\"\n",
		"builder/.targetinfo": "\nTarget: ar71xx/generic\nTarget-Profile: DEVICE_c7\nTarget-Profile-Packages: other\nTarget: ath79/generic\n@@\n" +
			"Target-Profile: DEVICE_c7\nTarget-Profile-Packages: kmod-usb2 kmod-ath10k-ct-smallbuffers ath10k-firmware-qca988x-ct wpad-openssl\n" +
			"Target-Profile: DEVICE_c6\nTarget-Profile-Packages: kmod-ath10k-ct ath10k-firmware-qca9888-ct\n",
		"dist" + suffix: good, "dist/copse-agent_1_mipsel_24kc.ipk": ipk("./usr/libexec/copse-hook", "for mipsel"),
		"old" + suffix: ipk("./usr/bin/copse-agent", ""), "short" + suffix: good[:len(good)-4], "astray" + suffix: ipk("../x", ""),
		"two" + suffix: good, "two/copse-agent_2_mips_24kc.ipk": good, "short.key": "seven 7\n",
	} {
		write(t, path, content)
	}
	must(t, wire.WriteKey("mesh/controller.key", key))
	return token
}

func image(flags ...string) (string, error) {
	var printed strings.Builder
	root := cmdtest.Root(Command())
	root.SetOut(&printed)
	root.SetArgs(append([]string{"image", "--token-file=mesh/token", "--country=de"}, flags...))
	err := root.Execute()
	return printed.String(), err
}

func TestASlipIsRefusedAndNothingIsWritten(t *testing.T) {
	workshop(t)
	for flags, complaint := range map[string]string{
		"--country=":                           "two letters",
		"--country=XX":                         "two letters",
		"--channel=52":                         "free of radar",
		"--width=40":                           "does not suit channel 1",
		"--channel=165 --width=80":             "does not suit channel 165",
		"--ssid=a":                             "needs a --passphrase",
		"--ssid=a --passphrase=short":          "8 to 63",
		"--ssid=a --passphrase=schlüssel":      "ASCII",
		"--ssid=a\nb --open":                   "on one line",
		"--mesh-id=" + strings.Repeat("é", 17): "at most 32 bytes",
		"--guest-passphrase=12345678":          "needs --guest-ssid",
		"--ssid=a --open --guest-ssid=a":       "must differ",
		"--mesh-key-file=short.key":            "8 to 63",
		"--mesh-port=br-lan":                   "not an Ethernet port",
		"--mesh-port=lan1;x":                   "not an Ethernet port",
		"--mesh-port=eth0 --wan-port=eth0":     "one use",
		"--trusted-port=lan1":                  "for bridge mode",
		"--dns=dns.example":                    "not a server's address",
		"--dns=192.168.1.1":                    "private network",
		"--controller=127.0.0.1":               "--with-controller",
		"--controller=10.64.1.2":               "through a WAN port",
		"--controller=192.168.1":               "not a host",
		"--controller=mesh..example":           "not a host",
		"--controller=--gateways":              "not a host",
		"--controller=host:0":                  "not a host",
		"--controller=$(x)":                    "not a host",
		"--ssh-key=mesh/controller.key":        "is no public key",
		"--out=mesh":                           "not empty",
		"--out=bridge":                         "in the way",
		"--profile=c7":                         "need --builder",
		"--builder=mesh":                       "not an unpacked Image Builder",
		"--builder=builder --profile=c":        "make -C builder info",
		"--builder=builder --dist=mesh":        "no copse-agent package for mips_24kc",
		"--builder=builder --dist=old":         "too old",
		"--builder=builder --dist=short":       "damaged",
		"--builder=builder --dist=astray":      "not a plain file within it",
		"--builder=builder --dist=two":         "several versions",

		"--builder=builder --dist=dist --with-controller":               "ARM64 or x86-64",
		"--token-file=bridge --guest-ssid=a":                            "for route mode",
		"--token-file=bridge --gateways --gateway-address=10.64.0.1/24": "first address of a /16",
	} {
		if _, err := image(strings.Split(flags, " ")...); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: got %v, want %q", flags, err, complaint)
		}
	}
	write(t, "mesh/copse.yaml", "store: /var/lib/copse/copse.db")
	if _, err := image("--with-controller"); err == nil || !strings.Contains(err.Error(), "the router would not have") {
		t.Errorf("with a store elsewhere: %v", err)
	}
	if left, _ := filepath.Glob("*image*"); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestOnlyTheOwnerReadsSecretsAndOnlyOneImageHasTheControllers(t *testing.T) {
	workshop(t)
	defer syscall.Umask(syscall.Umask(0o077))
	for out, flags := range map[string][]string{"all": {"--builder=builder", "--dist=dist"}, "one": {"--with-controller"}} {
		_, err := image(append(flags, "--out="+out)...)
		must(t, err)
		var everything string
		must(t, filepath.Walk(out, func(path string, info fs.FileInfo, err error) error {
			want := fs.FileMode(0o755)
			switch {
			case err != nil || path == out+"/packages":
				return err
			case path == out:
				want = 0o700
			case strings.Contains(path, imageDir) && filepath.Ext(path) != ".sh":
				want, everything = 0o600, everything+read(t, path)
			}
			if info.Mode().Perm() != want {
				t.Errorf("%s has mode %v, want %v", path, info.Mode().Perm(), want)
			}
			return nil
		}))
		if strings.Contains(everything, read(t, "mesh/controller.key")) != (out == "one") || strings.Contains(everything, "PRIVATE KEY") {
			t.Errorf("the image %q has the wrong keys", out)
		}
	}
	if got := read(t, "all/files/usr/libexec/copse-hook"); got != "for mips" {
		t.Errorf("the agent is %s", got)
	}
	if got := read(t, "one/packages"); !strings.HasSuffix(got, " copse-agent copse-controller\n") || strings.Contains(read(t, "all/packages"), "copse") {
		t.Errorf("without a builder the packages are %s", got)
	}
}

func TestALaterImageJoinsTheFirst(t *testing.T) {
	token := workshop(t)
	_, err := image("--out=first")
	must(t, err)
	write(t, "mesh/token", token.With(wire.Keys{Edition: wire.Edition{Number: 1}, Current: wire.NewMeshKey(), Ranges: token.Ranges}).Encode())
	write(t, "keys", "\ufeff# ours\r\n"+strings.TrimSpace(read(t, "first/files/"+imageDir+"authorized_keys"))+"\r\n")
	for out, flags := range map[string][]string{"second": nil, "third": {"--ssh-key=keys"}} {
		_, err = image(append(flags, "--out="+out)...)
		must(t, err)
		for name, same := range map[string]bool{"settings": true, "authorized_keys": true, "token": false} {
			if (read(t, "first/files/"+imageDir+name) == read(t, out+"/files/"+imageDir+name)) != same {
				t.Errorf("in the %s image, %s is the first's: %v", out, name, !same)
			}
		}
	}
}

func TestKeyFilesAreReadAsEditorsSaveThem(t *testing.T) {
	workshop(t)
	_, err := image("--out=first")
	must(t, err)
	key := read(t, "first/files/"+imageDir+"authorized_keys")
	for name, save := range map[string]func(string) string{
		"mac":        func(text string) string { return strings.ReplaceAll(text, "\n", "\r") },
		"powershell": func(text string) string { return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00" },
	} {
		write(t, "keys", save(key+key))
		write(t, "passphrase", save("\na $(long) one\n \n"))
		_, err := image("--ssh-key=keys", "--mesh-key-file=passphrase", "--out="+name)
		must(t, err)
		if dir := name + "/files/" + imageDir; read(t, dir+"authorized_keys") != key+key || !strings.Contains(read(t, dir+"settings"), "mesh_key 'a $(long) one'\n") {
			t.Errorf("%s: the image has other keys", name)
		}
	}
	write(t, "passphrase", "a long one \n")
	if _, err := image("--mesh-key-file=passphrase"); err == nil || !strings.Contains(err.Error(), "no space at either end") {
		t.Errorf("a space that may be a slip gives %v", err)
	}
}

func TestTheListReplacesWhatCannotMesh(t *testing.T) {
	workshop(t)
	for profile, want := range map[string]string{
		"c7": "-wpad-basic-wolfssl -kmod-ath10k-ct-smallbuffers kmod-ath10k-smallbuffers -ath10k-firmware-qca988x-ct ath10k-firmware-qca988x -wpad-openssl\n",
		"c6": "-wpad-basic-wolfssl\n",
	} {
		printed, err := image("--builder=builder", "--dist=dist", "--profile="+profile, "--out="+profile)
		must(t, err)
		cmdtest.WantLines(t, printed, "ssh -i mesh/ssh-key", "make -C builder image PROFILE="+profile, "no --controller", "--gateways is not given")
		if got := read(t, profile+"/packages"); !strings.HasPrefix(got, "wpad-mesh-mbedtls ") || !strings.HasSuffix(got, want) {
			t.Errorf("%s has %s", profile, got)
		}
	}
}
