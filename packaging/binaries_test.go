//go:build ship

// Package packaging tests what packaging/release builds. .ci/ship runs it.
package packaging

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// run returns what a command printed, and ends the test if it fails.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return runCommand(t, exec.CommandContext(t.Context(), program, args...))
}

func runCommand(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	printed, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, printed)
	}
	return string(printed)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func TestEveryFileHasItsChecksum(t *testing.T) {
	sums := testenv.Released(t, "SHA256SUMS")
	check := exec.Command("sha256sum", "--check", sums)
	check.Dir = filepath.Dir(sums)
	files, err := os.ReadDir(check.Dir)
	must(t, err)
	if good := strings.Count(runCommand(t, check), ": OK\n"); good != len(files)-1 {
		t.Errorf("%d of %d files have a checksum", good, len(files)-1)
	}
}

func TestAgentsAreStaticAndRunOnTheirProcessors(t *testing.T) {
	for _, c := range []struct {
		target, emulator, processor string
		setting                     debug.BuildSetting
	}{
		{"mips", "qemu-mips", "24Kc", debug.BuildSetting{Key: "GOMIPS", Value: "softfloat"}},
		{"mipsle", "qemu-mipsel", "24Kc", debug.BuildSetting{Key: "GOMIPS", Value: "softfloat"}},
		{"armv5", "qemu-arm", "cortex-a9,vfp=off,neon=off", debug.BuildSetting{Key: "GOARM", Value: "5"}},
		{"armv7", "qemu-arm", "cortex-a7", debug.BuildSetting{Key: "GOARM", Value: "7"}},
		{"arm64", "qemu-aarch64", "cortex-a53", debug.BuildSetting{Key: "GOARCH", Value: "arm64"}},
		{"amd64", "qemu-x86_64", "qemu64", debug.BuildSetting{Key: "GOAMD64", Value: "v1"}},
	} {
		agent := testenv.Released(t, "copse-agent-linux-"+c.target)
		file, err := elf.Open(agent)
		must(t, err)
		if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("%s is not static", agent)
		}
		file.Close()
		info, err := buildinfo.ReadFile(agent)
		must(t, err)
		if !slices.Contains(info.Settings, c.setting) {
			t.Errorf("%s was not built with %v", agent, c.setting)
		}
		version := run(t, testenv.Program(t, c.emulator, "qemu-user"), "-cpu", c.processor, agent, "--version")
		if !strings.Contains(version, "protocol level") || strings.Contains(version, "devel") {
			t.Errorf("%s says %q", agent, version)
		}
	}
}

func TestTheAgentFitsASmallFlash(t *testing.T) {
	const mostBytes, mostCompressed = 6_000_000, 1_500_000
	agent := read(t, testenv.Released(t, "copse-agent-linux-mipsle"))
	var compressed bytes.Buffer
	xz := exec.Command(testenv.Program(t, "xz", "xz-utils"))
	xz.Stdin, xz.Stdout = strings.NewReader(agent), &compressed
	must(t, xz.Run())
	t.Logf("the mipsle agent is %d bytes, and %d with xz", len(agent), compressed.Len())
	if len(agent) > mostBytes || compressed.Len() > mostCompressed {
		t.Errorf("the limits are %d and %d", mostBytes, mostCompressed)
	}
	// Each takes tens of kilobytes, from a package that the agent cannot do without.
	for function, cause := range map[string]string{
		"fmt.(*ss).scanOne":                      "fmt.Sscanf or its kin",
		"slices.pdqsortOrdered[go.shape.string]": "a call that lean.Sort could serve",
		"unicode.IsGraphic":                      "a call that strconv.IsGraphic could serve",
		"math/big.nat.mul":                       "a package that makes a big.Int as it starts",
		"time.parse":                             "time.Parse, or a call of UnmarshalText through an interface, as in flag.TextVar",
	} {
		if strings.Contains(agent, "\x00"+function+"\x00") { // even a stripped program lists its functions
			t.Errorf("the agent has %s: look for %s", function, cause)
		}
	}
}
