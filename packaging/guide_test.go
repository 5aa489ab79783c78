//go:build ship

package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// The release is built already, and the Image Builder is a makefile that looks at what it is given.
func TestTheOpenWrtGuideMakesItsImages(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "make", "make")
	r := router{t, t.TempDir()}
	must(t, os.Symlink(filepath.Dir(testenv.Released(t, "SHA256SUMS")), r.path("dist")))
	r.write("builder/.config", "CONFIG_TARGET_ARCH_PACKAGES=\"x86_64\"\n")
	r.write("builder/Makefile", "image:\n\ttest -x $(FILES)/usr/bin/copse-agent\n\t@echo built with $(PACKAGES)\n")
	guide, profiles := read(t, "../docs/guides/openwrt.md"), ""
	for _, match := range regexp.MustCompile(`--profile (\w\S+)`).FindAllStringSubmatch(guide, -1) {
		profiles += "\nTarget-Profile: DEVICE_" + match[1] + "\n"
	}
	r.write("builder/.targetinfo", profiles)
	commands := regexp.MustCompile(`(?m)^    (dist/\S+ (init|image)|make) (.*\\\n)*.*`).FindAllString(guide, -1)
	shell := exec.Command("sh", "-ec", strings.Join(commands, "\n"))
	shell.Dir = r.root
	if printed := runCommand(t, shell); !strings.Contains(printed, "built with wpad-mesh") {
		t.Errorf("%q printed:\n%s", commands, printed)
	}
	r.wantMode("image-controller/files/usr/bin/copse", 0o755)
}
