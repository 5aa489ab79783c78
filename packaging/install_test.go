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

// commitCheckout commits the files as they stand to a new repository, since the checkout's own may be shallow or absent.
func commitCheckout(t *testing.T) (repository, commit string) {
	t.Helper()
	git, repository := testenv.Program(t, "git", "git"), t.TempDir()
	run(t, git, "init", "--quiet", "--bare", repository)
	for _, args := range [][]string{{"add", "--all"}, {"commit", "--quiet", "--message=Test"}, {"rev-parse", "HEAD"}} {
		cmd := exec.Command(git, append([]string{"-c", "user.name=test", "-c", "user.email=test@example.org"}, args...)...)
		cmd.Dir = ".."
		cmd.Env = append(os.Environ(), "GIT_DIR="+repository, "GIT_WORK_TREE=.", "GIT_CONFIG_GLOBAL="+os.DevNull)
		commit = strings.TrimSpace(runCommand(t, cmd))
	}
	return repository, commit
}

// TestGoInstallRunsTheLab installs from a local git URL, with an empty module cache.
func TestGoInstallRunsTheLab(t *testing.T) {
	t.Parallel()
	repository, commit := commitCheckout(t)
	run(t, "go", "mod", "download")
	downloads := filepath.Join(strings.TrimSpace(run(t, "go", "env", "GOMODCACHE")), "cache/download")

	bin := t.TempDir()
	install := exec.CommandContext(t.Context(), "go", "install", module+"/cmd/...@"+commit)
	install.Dir = t.TempDir()
	install.Env = append(os.Environ(),
		"GOBIN="+bin, "GOMODCACHE="+t.TempDir(), "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
		"GOPROXY=file://"+downloads, "GONOPROXY="+module, "GOSUMDB=off",
		"GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	runCommand(t, install)
	if version := run(t, filepath.Join(bin, "copse-agent"), "--version"); strings.Contains(version, "devel") {
		t.Errorf("the installed agent does not know its version: %s", version)
	}
	runLab(t, filepath.Join(bin, "copse"))
}
