//go:build ship

package packaging

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/testenv"
)

// imageFiles returns the folder that `copse image` writes from the release's own packages.
func imageFiles(t *testing.T) string {
	builder, out := t.TempDir(), t.TempDir()
	must(t, os.WriteFile(builder+"/.config", []byte("CONFIG_TARGET_ARCH_PACKAGES=\"x86_64\"\n"), 0o644))
	run(t, testenv.Released(t, "copse-linux-amd64"), "image", "--token-file", newMesh(t), "--country=DE", "--with-controller", "--builder", builder, "--out", out)
	return out + "/files"
}

func TestTheApksHoldWhatAnImageHas(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	for name, service := range map[string]string{"copse-agent": "copse", "copse-controller": "copse-controller"} {
		run(t, "tar", "-C", root, "--ignore-zeros", "--warning=no-unknown-keyword", "-xpzf", testenv.Released(t, name+"_*_x86_64.apk"))
		if info := read(t, root+"/.PKGINFO"); !strings.Contains(info, "pkgname = "+name+"\n") || !strings.Contains(info, "-r1\narch = x86_64\n") {
			t.Errorf("%s is described as:\n%s", name, info)
		}
		r := newRouter(t)
		r.write("etc/init.d/"+service, "#!/bin/sh\necho $1")
		for _, c := range []struct{ script, versions, want string }{
			{".post-install", "2", "enable enabled start"}, {".post-upgrade", "2 1", "enabled start"}, {".pre-deinstall", "2", "disable stop"},
		} {
			r.write("etc/uci-defaults/90-copse-firewall", "")
			r.install("set -- "+c.versions+"\n"+read(t, filepath.Join(root, c.script)), "script")
			if got := strings.Join(strings.Fields(r.run("script", "")+r.run("script", "", "IPKG_INSTROOT=/image")), " "); got != c.want {
				t.Errorf("%s of %s does %q, want %q", c.script, name, got, c.want)
			}
		}
	}
	unpackaged := func(file string) bool { return strings.HasPrefix(file, "/.") || strings.Contains(file, "image") }
	if diff := cmp.Diff(slices.DeleteFunc(describeFiles(t, imageFiles(t)), unpackaged), slices.DeleteFunc(describeFiles(t, root), unpackaged)); diff != "" {
		t.Error(diff)
	}
}

func TestTheControllersServiceWaitsForItsSettings(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.install(read(t, "../configs/openwrt/copse-controller.init"), "init")
	r.write("start", "set -- ./init none copse start_service\n"+read(t, "testdata/rc.common"))
	if got := r.run("start", ""); strings.Contains(got, "open|") || !strings.Contains(got, "copse init") {
		t.Errorf("with no settings:\n%s", got)
	}
	r.write("etc/copse/copse.yaml", "")
	if got := r.run("start", ""); !strings.Contains(got, "command|copse|controller|--config|"+r.path("etc/copse/copse.yaml")+"|\n") {
		t.Errorf("with settings:\n%s", got)
	}
}
