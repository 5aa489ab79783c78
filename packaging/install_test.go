//go:build ship

package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

const module = "github.com/copse-mesh/copse"

// runLab runs the lab away from the checkout, with no Go to fall back on. The lab fails unless its mesh works.
func runLab(t *testing.T, copse string) {
	t.Helper()
	lab := exec.CommandContext(t.Context(), copse, "lab")
	lab.Dir = t.TempDir()
	lab.Env = []string{"PATH=/nowhere", "HOME=" + lab.Dir}
	t.Log(runCommand(t, lab))
}

// installDebs installs both packages into an empty root.
func installDebs(t *testing.T) (root string) {
	t.Helper()
	root = t.TempDir()
	must(t, os.MkdirAll(filepath.Join(root, "var/lib/dpkg"), 0o755))
	run(t, testenv.Program(t, "dpkg", "dpkg"), "--root", root, "--log", os.DevNull, "--force-script-chrootless", "--force-not-root", "--install",
		testenv.Released(t, "copse_*_amd64.deb"), testenv.Released(t, "copse-agent_*_amd64.deb"))
	return root
}

func TestTheDebRunsTheLab(t *testing.T) {
	t.Parallel()
	runLab(t, filepath.Join(installDebs(t), "usr/bin/copse"))
}

func TestTheUnitsPassSystemdsChecks(t *testing.T) {
	analyze, root := testenv.Program(t, "systemd-analyze", "systemd"), installDebs(t)
	units := filepath.Join(root, "usr/lib/systemd/system")
	must(t, os.WriteFile(filepath.Join(units, "sysinit.target"), []byte("[Unit]\n"), 0o644))
	for _, unit := range []string{"copse.service", "copse-agent.service"} {
		if complaints := run(t, analyze, "verify", "--root", root, filepath.Join(units, unit)); complaints != "" {
			t.Errorf("%s:\n%s", unit, complaints)
		}
		// The threshold is in tenths: an exposure of 2.5, where an unconfined service has 9.6.
		run(t, analyze, "security", "--offline=true", "--threshold=25", filepath.Join(units, unit))
	}
}

// TestGoInstallRunsTheLab installs the last commit, through git, with an empty module cache.
func TestGoInstallRunsTheLab(t *testing.T) {
	t.Parallel()
	checkout, err := filepath.Abs("..")
	must(t, err)
	commit := strings.TrimSpace(run(t, testenv.Program(t, "git", "git"), "rev-parse", "HEAD"))
	run(t, "go", "mod", "download")
	downloads := filepath.Join(strings.TrimSpace(run(t, "go", "env", "GOMODCACHE")), "cache/download")

	bin := t.TempDir()
	install := exec.CommandContext(t.Context(), "go", "install", module+"/cmd/...@"+commit)
	install.Dir = t.TempDir()
	install.Env = append(os.Environ(),
		"GOBIN="+bin, "GOMODCACHE="+t.TempDir(), "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
		"GOPROXY=file://"+downloads, "GONOPROXY="+module, "GOSUMDB=off",
		"GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://"+checkout+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	runCommand(t, install)
	if version := run(t, filepath.Join(bin, "copse-agent"), "--version"); strings.Contains(version, "devel") {
		t.Errorf("the installed agent does not know its version: %s", version)
	}
	runLab(t, filepath.Join(bin, "copse"))
}
